"""PhysioNet's EEG Motor Movement/Imagery Dataset (Schalk et al. 2004; Goldberger et al. 2000)."""

import os
from numbers import Integral
from pathlib import Path

import xarray as xr

from bayesfrac.errors import DataError, OptionError
from bayesfrac.formats.reading import read
from bayesfrac.signals.channels import Choice

SUBJECTS = 109
RUNS = 14
_ROOTS = ("", "files", "files/eegmmidb/1.0.0", "MNE-eegbci-data/files/eegmmidb/1.0.0")
"""Where a copy made by hand, from PhysioNet's archive, by wget or by MNE keeps the subjects."""


def load_eegmmidb(
    subject: int,
    run: int,
    folder: str | os.PathLike[str] | None = None,
    *,
    channels: Choice = None,
    start: int | None = None,
    stop: int | None = None,
) -> xr.DataArray:
    """Read one run: 64 channels in microvolts. `channels`, `start` and `stop` are as for `read`.

    Args:
        subject: 1 to 109.
        run: 1 to 14.
        folder: A local copy, holding either S001R05.edf or S001/S001R05.edf. If it is given, nothing is downloaded.
            Without it, MNE fetches the file once and keeps it in its own data folder.
    """
    for name, value, most in (("subject", subject, SUBJECTS), ("run", run, RUNS)):
        if not isinstance(value, Integral) or isinstance(value, bool) or not 1 <= value <= most:
            raise OptionError(f"There is no {name} {value!r}. Give a whole number from 1 to {most}.")
    path = _download(subject, run) if folder is None else _find(Path(folder).expanduser(), subject, run)
    return read(path, channels, start, stop)


def _find(folder: Path, subject: int, run: int) -> Path:
    name = f"S{subject:03d}R{run:02d}.edf"
    if not folder.is_dir():
        raise DataError(f"There is no folder {folder}. Check the path, or leave it out to download the file.")
    for root in _ROOTS:
        for path in (folder / root / name, folder / root / name[:4] / name):
            if path.is_file():
                return path
    raise DataError(f"{folder} holds neither {name} nor {name[:4]}/{name}. Leave the folder out to download the file.")


def _download(subject: int, run: int) -> Path:
    from mne.datasets import eegbci

    try:
        return Path(eegbci.load_data(int(subject), [int(run)], update_path=False, verbose="error")[0])
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(
            f"Could not download subject {subject}, run {run} from PhysioNet ({' '.join(str(error).split())[:200]}). "
            "Check the connection, or give the folder of a local copy."
        ) from error
