import os
import subprocess
import sys

import pytest

import bayesfrac as bf
from bayesfrac.base.compile_cache import prepared_folder


def test_programs_are_kept_even_if_jax_has_run_before(tmp_path):
    script = "import jax, bayesfrac as bf; jax.numpy.ones(2); bf.use_compile_cache('kept'); jax.numpy.ones(3)"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert list(tmp_path.glob("kept/jit_*-cache"))


def test_the_programs_used_longest_ago_go_first_and_other_files_stay(tmp_path):
    for used, name in enumerate(["notes.txt", "jit_a-cache", "jit_b-cache", "jit_c-cache"]):
        (tmp_path / name).write_bytes(bytes(1000))
        os.utime(tmp_path / name, (used, 0))
    prepared_folder(tmp_path, megabytes=0.0025)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["jit_b-cache", "jit_c-cache", "notes.txt"]


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(bf.StorageError, match="compile cache"):
        bf.use_compile_cache(tmp_path / "file" / "below")
