"""`read`: one way in for every file format."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from bayesfrac.base import limits
from bayesfrac.errors import BayesfracError, DataError, OptionError
from bayesfrac.formats.detection import COMMON_OPTIONS, EDF, MNE, Format, format_of, recording_at
from bayesfrac.formats.eeg import bids
from bayesfrac.formats.request import Request
from bayesfrac.signals.block import Block, Decision, announce
from bayesfrac.signals.channels import Choice
from bayesfrac.signals.labelled import to_dataarray


def read(
    path: str | os.PathLike[str],
    channels: Choice = None,
    start: int | None = None,
    stop: int | None = None,
    *,
    sfreq: float | None = None,
    time_column: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    layout: str | None = None,
    separator: str | None = None,
    skip_lines: int | None = None,
    header: bool | None = None,
    names: str | Sequence[str] | None = None,
    roles: str | Mapping[Any, str] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    time_format: str | None = None,
    century: int | None = None,
    reverse: bool | None = None,
    join_gaps: bool | None = None,
    keep_flat: bool | None = None,
) -> xr.DataArray:
    """Read a recording as a float64 DataArray (time, channel) in the file's own units.

    Args:
        path: A table, an array, a netCDF file, or a recording in any format that MNE, WFDB or XDF's library reads.
        channels: Names (case and dot padding are ignored), 0-based indices, a slice or range, or text such as
            "C3,Cz" or "0:12". The default is every signal.
        start: The first sample to keep, counted from 0.
        stop: The sample to stop before.
        sfreq: The sampling rate in Hz of a table or array.
        time_column: The name or position of a table's time column, or of several that make one date.
        encoding: The code page of a text file that is not Unicode.
        decimal: A table's decimal mark, "." or ",".
        dayfirst: Whether 01/02/2024 is the first of February.
        sheet: The name or position of a workbook's sheet.
        variable: The array to read from a .mat or .npz file; "data.trial" is a field of a struct. Or the name
            of a stream in an XDF file, or of variables in a netCDF file.
        layout: The order of the axes in a table or array, such as "channel,time" or "trial,time,channel";
            "year,month" for a table with a row a year and a column a month.
        separator: The character between the cells of a text file, or "tab" or "space".
        skip_lines: Lines at the top of a table that are no part of it.
        header: Whether a table's first line, comments apart, holds the names of its columns.
        names: A name for each column of a table, time columns included.
        roles: What columns are for, by name or position: {"site": "channel"} or "site=channel,T=signal". The roles
            are signal, time, trial, channel (its values name the channels of a long table), marker and ignore.
        missing: Further marks of a missing value, such as -1 or "M". With it, no code such as -999 is inferred.
        time_format: How times are written: a pattern such as "%d%m%Y", a unit ("s", "ms", "us", "ns", "min", "h"),
            "years" with a fraction, "excel" for a spreadsheet's days, or "count".
        century: The century in which years of two digits begin, such as 1900.
        reverse: Whether a table's last row is its first sample.
        join_gaps: Whether a table's rows follow each other even where its times jump.
        keep_flat: Whether to fit the stretches that look frozen or clipped, and a table's constant columns.

    Returns:
        The samples, with `sfreq` and `units` in the attributes where the file states them. A recording with gaps has
        a `segment` coordinate along time, and one that holds several trials has a `trial` coordinate.
    """
    block = read_block(**locals())
    announce(block.notices)
    return to_dataarray(block)


def read_block(path: str | os.PathLike[str], channels: Choice = None, **options: Any) -> Block:
    """Read a file without announcing its notices. Whatever goes wrong is reported with the file's name."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"read takes the path of a file, not a {type(path).__name__}. Pass data in memory to fit.")
    request = Request(Path(os.path.expanduser(path)), channels, **options)
    name = request.path.name
    try:
        request = replace(request, path=recording_at(request.path))
        name = request.path.name
        if not request.path.is_dir():
            _check_file(request.path)
        block = _read_as(format_of(request.path, request.variable), request, options)
    except BayesfracError as error:
        raise type(error)(f"{name or request.path}: {error}") from error.__cause__
    except OSError as error:
        if error.filename is None or request.path.is_dir():
            raise _unreadable(request.path, error) from error
        raise DataError(f"Cannot open {error.filename}: {error.strerror}. Check the path and permissions.") from error
    except MemoryError:
        raise
    except Exception as error:  # Parsers fail with every kind of exception.
        raise _unreadable(request.path, error) from error
    block.source = name
    return block


def _unreadable(path: Path, error: Exception) -> DataError:
    """That a library fails does not show that the file is at fault."""
    reason = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
    return DataError(
        f"{path.name} could not be read ({reason}). It may be incomplete, truncated in copying, or not a "
        f"{path.suffix} file of a kind that its library reads. Copy it again, or export it in another format."
    )


def _check_file(path: Path) -> None:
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


def _read_as(kind: Format, request: Request, options: dict[str, Any]) -> Block:
    for option, value in options.items():
        if value is not None and option not in (*COMMON_OPTIONS, *kind.options):
            raise OptionError(f"The option {option} does not apply to a {request.path.suffix} file. Leave it out.")
    block = import_module(f"{__package__}.{kind.module}").read(request)
    if kind in (EDF, MNE) and bids.is_recording(request.path):
        bids.apply_sidecars(block, request)
    block.keep_flat = bool(request.keep_flat)
    block.decisions.insert(0, Decision("format", kind.title))
    return block
