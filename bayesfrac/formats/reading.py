"""`read`: one way in for every file format."""

import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from bayesfrac.base import limits
from bayesfrac.errors import BayesfracError, DataError, OptionError
from bayesfrac.formats.request import Request
from bayesfrac.signals.block import Block, announce
from bayesfrac.signals.channels import Choice
from bayesfrac.signals.labelled import to_dataarray

_TABLE_OPTIONS = ("decimal", "dayfirst", "time_column", "layout", "sfreq")
_READERS = {
    "eeg.edf": ((".edf", ".bdf", ".rec"), ()),
    "eeg.through_mne": ((".vhdr", ".set", ".fif", ".fif.gz"), ()),
    "tables.text": ((".csv", ".tsv", ".txt", ".tab", ".dat"), (*_TABLE_OPTIONS, "encoding")),
    "tables.spreadsheet": ((".xlsx", ".xlsm"), (*_TABLE_OPTIONS, "sheet")),
    "arrays.matrices": ((".npy", ".npz", ".mat"), ("variable", "layout", "sfreq")),
}
"""For each module: the file endings that it reads, and the options that it takes."""
SUFFIXES = tuple(suffix for suffixes, _ in _READERS.values() for suffix in suffixes)
_INSTEAD = {
    ".eeg": "Open the .vhdr file that belongs to it.",
    ".vmrk": "Open the .vhdr file that belongs to it.",
    ".fdt": "Open the .set file that belongs to it.",
    ".xls": "Save it as .xlsx or .csv.",
    ".ods": "Save it as .xlsx or .csv.",
    ".gz": "Unpack it first.",
    ".zip": "Unpack it first.",
}


def read(
    path: str | os.PathLike[str],
    channels: Choice = None,
    start: int | None = None,
    stop: int | None = None,
    *,
    sfreq: float | None = None,
    time_column: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    layout: str | None = None,
) -> xr.DataArray:
    """Read a recording as a float64 DataArray (time, channel) in the file's own units.

    Args:
        path: An EDF, BDF, BrainVision, EEGLAB, FIF, CSV, TSV, TXT, xlsx, npy, npz or MATLAB file.
        channels: Names (case and dot padding are ignored), 0-based indices, a slice or range, or text such as
            "C3,Cz" or "0:12". The default is every signal.
        start: The first sample to keep, counted from 0.
        stop: The sample to stop before.
        sfreq: The sampling rate in Hz of a table or array.
        time_column: The name or position of a table's time column, if it is not recognised.
        encoding: The code page of a text file that is not Unicode.
        decimal: A table's decimal mark, "." or ",".
        dayfirst: Whether 01/02/2024 is the first of February.
        sheet: The name or position of a workbook's sheet.
        variable: The array to read from a .mat or .npz file; "data.trial" is a field of a struct.
        layout: The order of the axes in a table or array, such as "channel,time" or "trial,time,channel".

    Returns:
        The samples, with `sfreq` and `units` in the attributes where the file states them. A recording with gaps has
        a `segment` coordinate along time, and one that holds several trials has a `trial` coordinate.
    """
    options = {"sfreq": sfreq, "time_column": time_column, "encoding": encoding, "decimal": decimal}
    options |= {"dayfirst": dayfirst, "sheet": sheet, "variable": variable, "layout": layout}
    block = read_block(path, channels, start=start, stop=stop, **options)
    announce(block.notices)
    return to_dataarray(block)


def read_block(path: str | os.PathLike[str], channels: Choice = None, **options: Any) -> Block:
    """Read a file without announcing its notices. Whatever goes wrong is reported with the file's name."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"read takes the path of a file, not a {type(path).__name__}. Pass data in memory to fit.")
    request = Request(Path(os.path.expanduser(path)), channels, **options)
    name = request.path.name
    try:
        _check_file(request.path)
        block = _reader(request.path, options)(request)
    except BayesfracError as error:
        raise type(error)(f"{name or request.path}: {error}") from error.__cause__
    except OSError as error:
        if error.filename is None:
            raise _unreadable(request.path, error) from error
        raise DataError(f"Cannot open {error.filename}: {error.strerror}. Check the path and permissions.") from error
    except Exception as error:  # Parsers fail on damaged files with every kind of exception.
        raise _unreadable(request.path, error) from error
    block.source = name
    return block


def _unreadable(path: Path, error: Exception) -> DataError:
    reason = " ".join(str(error).split())[:200] or type(error).__name__
    return DataError(
        f"{path.name} is damaged, incomplete or not a {path.suffix} file ({reason}). Copy or export it again."
    )


def _check_file(path: Path) -> None:
    if path.is_dir():
        raise DataError("This is a folder. Give the path of one recording in it.")
    if not path.is_file():
        raise DataError(f"There is no such file in {path.absolute().parent}. Check the path.")
    size = path.stat().st_size
    if size == 0:
        raise DataError("The file is empty. Copy or export it again.")
    if size > limits.MAX_FILE_BYTES:
        raise DataError(
            f"The file has {size / 2**30:.1f} GiB, more than the limit of {limits.MAX_FILE_BYTES / 2**30:g} GiB. "
            "Split it into shorter recordings."
        )
    with path.open("rb") as file:
        if file.read(23) == b"version https://git-lfs":
            raise DataError("This is a Git LFS pointer, not the recording. Fetch it with `git lfs pull`.")


def _reader(path: Path, options: dict[str, Any]) -> Callable[[Request], Block]:
    for module, (suffixes, allowed) in _READERS.items():
        if path.name.lower().endswith(suffixes):
            for option, value in options.items():
                if value is not None and option not in ("start", "stop", *allowed):
                    raise OptionError(f"The option {option} does not apply to a {path.suffix} file. Leave it out.")
            return import_module(f"{__package__}.{module}").read
    cure = _INSTEAD.get(path.suffix.lower(), f"The known endings are {', '.join(SUFFIXES)}.")
    raise DataError(f"Cannot read a file with the ending {path.suffix!r}. {cure}")
