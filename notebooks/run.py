"""Run the notebooks top to bottom and save their outputs. With --quick, run them at reduced size and save nothing."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).resolve().parent


def main():
    quick, names = "--quick" in sys.argv, [name for name in sys.argv[1:] if name != "--quick"]
    os.environ["BAYESFRAC_QUICK"] = "1" * quick
    os.environ["PATH"] = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    data = Path(os.environ.get("BAYESFRAC_DATA", HERE.parents[1] / "shared" / "data"))
    if data.is_dir():
        os.environ.setdefault("EEGMMIDB", str(data.resolve() / "eegmmidb"))
        os.environ.setdefault("EEGMMIDB_COHORT", str(data.resolve() / "cohort"))
    for path in map(Path, names) if names else sorted(HERE.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as scratch:
            NotebookClient(notebook, timeout=1800, record_timing=False).execute(cwd=scratch)
        if not quick:
            for cell in notebook.cells:  # other libraries' warnings hold paths of the machine that ran them
                if cell.cell_type == "code":
                    cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
