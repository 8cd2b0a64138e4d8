"""Which reader a file or folder goes to, and which options that reader takes."""

from pathlib import Path
from typing import NamedTuple

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.eeg import bids

COMMON_OPTIONS = ("channels", "start", "stop", "keep_flat")
_PLAN = ("sfreq", "time_column", "time_format", "dayfirst", "century", "roles", "missing", "reverse", "join_gaps")
_CELLS = (*_PLAN, "layout", "decimal", "skip_lines", "header", "names")


class Format(NamedTuple):
    title: str
    module: str
    """Below `bayesfrac.formats`. It is imported only when such a file is read."""
    endings: tuple[str, ...]
    options: tuple[str, ...] = ()


EDF = Format("EDF or BDF", "eeg.edf", (".edf", ".bdf", ".rec"))
MNE = Format(
    "a recording that MNE reads",
    "eeg.through_mne",
    (
        *(".vhdr", ".ahdr", ".set", ".fif", ".fif.gz", ".gdf", ".cnt", ".mff", ".nxe", ".hdr", ".snirf", ".bin"),
        *(".sqd", ".con", ".ds", ".dap", ".rs3", ".cdt", ".cdt.dpa", ".cef", ".nedf", ".ns3", ".lay", ".mefd"),
    ),
)
WFDB = Format("a WFDB record", "eeg.wfdb_record", (".hea",))
XDF = Format("XDF", "eeg.xdf", (".xdf", ".xdfz", ".xdf.gz"), ("variable",))
TEXT = Format(
    "a table in text",
    "tables.text",
    (".csv", ".tsv", ".txt", ".tab", ".dat", ".data", ".asc", ".rdb", ".1d", ".log", ".prn", ".lvm"),
    (*_CELLS, "encoding", "separator"),
)
WORKBOOK = Format("an Excel workbook", "tables.spreadsheet", (".xlsx", ".xlsm"), (*_CELLS, "sheet"))
OTHER_WORKBOOK = Format("a workbook", "tables.spreadsheet", (".xls", ".xlsb", ".ods"), WORKBOOK.options)
TYPED = Format(
    "a table with typed columns",
    "tables.typed",
    (".parquet", ".pq", ".feather", ".arrow", ".orc", ".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt"),
    _PLAN,
)
NETCDF = Format("netCDF", "arrays.netcdf", (".nc", ".nc4", ".cdf"), (*_PLAN, "variable"))
ARRAYS = Format("NumPy or MATLAB arrays", "arrays.matrices", (".npy", ".npz", ".mat"), ("variable", "layout", "sfreq"))
FORMATS = (EDF, MNE, WFDB, XDF, TEXT, WORKBOOK, OTHER_WORKBOOK, TYPED, NETCDF, ARRAYS)
SUFFIXES = tuple(ending for kind in FORMATS for ending in kind.endings)

_FOLDERS = (".mff", ".ds", ".mefd")
_MNE_COMPANIONS = {".dat": (".dap", ".rs3"), ".data": (".head",), ".eeg": (".21e", ".21E", ".pnt", ".PNT")}
"""Endings that many formats share, and the files beside them that mark one of MNE's."""
_MNE_OPENINGS = (b"BOXY", b"** CONVERTED FROM", b"BCI2000V=", b"HeaderLen=", b"EEG-1100", b"EEG-1200", b"EEG-2100")
_INSTEAD = {
    ".eeg": "Open the .vhdr file that belongs to it.",
    ".vmrk": "Open the .vhdr file that belongs to it.",
    ".fdt": "Open the .set file that belongs to it.",
    ".rds": "Export it from R with write.csv.",
    ".rdata": "Export it from R with write.csv.",
    ".gz": "Unpack it first.",
    ".zip": "Unpack it first.",
}


def recording_at(path: Path) -> Path:
    """The path itself, or the one recording in the BIDS folder that it is."""
    if not path.is_dir() or path.suffix.lower() in _FOLDERS:
        return path
    patterns = ("sub-*", "*/sub-*", "ses-*/*/sub-*", "sub-*/*/sub-*", "sub-*/ses-*/*/sub-*")
    inside = sorted({file for pattern in patterns for file in path.glob(pattern) if bids.is_recording(file)})
    found = [file for file in inside if file.name.lower().endswith(EDF.endings + MNE.endings)]
    if len(found) == 1:
        return found[0]
    example = f": {listing([file.relative_to(path) for file in found], 3)}" if found else ""
    raise DataError(f"This is a folder. Give the path of one recording in it{example}.")


def format_of(path: Path, variable: str | None = None) -> Format:
    """By the ending and, where formats share one, by the first bytes and the files beside it."""
    suffix = path.suffix.lower()
    if suffix in (".dat", ".mat") and variable is None and _has_wfdb_header(path):
        return WFDB
    if suffix in (".dat", ".data", ".eeg", ".txt", ".asc") and _is_for_mne(path, suffix):
        return MNE
    if suffix == ".xls" and b"\t" in _opening(path) and b"\0" not in _opening(path):
        return TEXT  # Many programs export text under this ending.
    for kind in FORMATS:
        if path.name.lower().endswith(kind.endings):
            return kind
    cure = _INSTEAD.get(
        suffix, f"If it is a table in text, rename it to .txt. The known endings are {', '.join(SUFFIXES)}."
    )
    raise DataError(f"Cannot read a file with the ending {path.suffix!r}. {cure}")


def _has_wfdb_header(path: Path) -> bool:
    header = path.with_suffix(".hea")
    return header.is_file() and path.name in header.read_text(encoding="latin-1").split()


def _opening(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _is_for_mne(path: Path, suffix: str) -> bool:
    if _opening(path).startswith(_MNE_OPENINGS):
        return True
    return any(path.with_suffix(other).is_file() for other in _MNE_COMPANIONS.get(suffix, ()))
