"""The formats that MNE reads. BrainVision and EEGLAB are put back into the file's own units."""

import re
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bayesfrac.base.phrases import listing
from bayesfrac.errors import DataError
from bayesfrac.formats.eeg import bids
from bayesfrac.formats.eeg.filter_notes import brainvision_notch
from bayesfrac.formats.eeg.mne_objects import from_mne
from bayesfrac.formats.extras import not_installed, require
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables.columns import spell_unit
from bayesfrac.signals.block import Block
from bayesfrac.signals.channels import name_key, numbered

_BRAINVISION = (".vhdr", ".ahdr")
_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4}
_MISSING_PACKAGE = re.compile(r"pip install (?:-U )?([\w-]+)")


def read(request: Request) -> Block:
    suffix = request.path.suffix.lower()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = _open(request.path, suffix)
    complaints = [str(warning.message) for warning in caught]
    if any(complaint.startswith("Invalid tag") for complaint in complaints):
        raise DataError("The file ends in the middle of its data, so it is truncated. Copy it again.")
    if suffix in _BRAINVISION:
        _check_brainvision(request.path, data)
    if bids.is_recording(request.path):
        good = bids.good_channels(request.path)
        data.info["bads"] = [name for name in data.info["bads"] if name_key(name) not in good]

    if isinstance(data, mne.io.BaseRaw):
        block, picked = from_mne(data, request.channels, request.rows(data.n_times), misc=False)
    else:
        block, picked = from_mne(data, request.channels, misc=False)
        block = request.crop(block)
    if any(re.match(r"Omitted \d+ annotation", complaint) for complaint in complaints):
        block.notices.append("Some markers lie beyond the last sample. The data may have been cut short.")
    if data.info.get("maxshield"):
        block.notices.append("The data was recorded with MaxShield, and is distorted until MaxFilter has been applied.")
    if suffix in _BRAINVISION:
        _to_brainvision_units(block, data, picked)
        block.filters = block.filters._replace(notch=brainvision_notch(request.path.read_text(encoding="latin-1")))
    elif suffix == ".gdf":
        _check_rates(data, picked)
    elif suffix == ".set":
        block.values, block.units = block.values * 1e6, ["uV"] * len(picked)
    return block


def _open(path: Path, suffix: str) -> Any:
    """A Raw, or an Epochs if that is what the file holds."""
    try:
        if suffix == ".set":
            return _open_eeglab(path)
        if suffix in (".fif", ".gz"):
            return _open_fif(path)
        if suffix == ".cnt":
            return _open_cnt(path)
        if suffix == ".data":  # MNE's general reader cannot open this format, which does not state its channels' type.
            return mne.io.read_raw_nicolet(path, "eeg", verbose="warning")
        return mne.io.read_raw(path, verbose="warning")
    except FileNotFoundError as error:
        missing = Path(error.filename).name if error.filename else " ".join(str(error).split())
        raise DataError(
            f"The recording is incomplete: a file that belongs to it is missing ({missing}). Keep them in one folder."
        ) from error
    except (ImportError, RuntimeError) as error:
        package = getattr(error, "name", None) or next(iter(_MISSING_PACKAGE.findall(str(error))), None)
        if package is None:
            raise
        raise not_installed(package, f"{suffix} files") from error


def _open_fif(path: Path) -> Any:
    kind = mne.what(path)
    if kind == "epochs":
        return mne.read_epochs(path, proj=False, preload=False, verbose="warning")
    if kind == "evoked" and (found := mne.read_evokeds(path, proj=False, allow_maxshield="yes", verbose="warning")):
        return _as_epochs(found)
    try:
        return mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="warning")
    except ValueError as error:
        if kind in ("unknown", "evoked", "proj", "fiducials"):  # A header alone passes for these.
            raise
        raise DataError(f"The file holds no recording: MNE takes it for {kind!r}. Open raw data or epochs.") from error


def _as_epochs(found: list[Any]) -> Any:
    """Each evoked response as a trial."""
    responses = [one for one in found if one.kind != "standard_error"] or found
    first = responses[0]
    if not all(np.array_equal(one.times, first.times) for one in responses):
        raise DataError("The evoked responses cover different times. Crop them alike in MNE, or save one alone.")
    labels = numbered([one.comment or "evoked" for one in responses])
    events = np.array([[i * len(first.times), 0, i + 1] for i in range(len(labels))])
    codes = {label: i + 1 for i, label in enumerate(labels)}
    values = np.stack([one.data for one in responses])
    return mne.EpochsArray(values, first.info, events, first.times[0], codes, proj=False, verbose="error")


def _open_cnt(path: Path) -> Any:
    """Two makers share the ending, and MNE's general reader hides why it fails."""
    with path.open("rb") as file:
        if file.read(4) not in (b"RIFF", b"RF64"):
            return mne.io.read_raw_cnt(path, verbose="warning")
    require("antio", "ANT Neuro's .cnt files")
    return mne.io.read_raw_ant(path, verbose="warning")


def _open_eeglab(path: Path) -> Any:
    try:
        return mne.io.read_raw_eeglab(path, verbose="warning")
    except TypeError:  # How MNE says that the file holds epochs
        return mne.read_epochs_eeglab(path, verbose="warning")
    except NotImplementedError as error:
        raise not_installed("pymatreader", "an EEGLAB file in MATLAB's v7.3 format") from error


def _check_rates(raw: Any, picked: list[int]) -> None:
    """MNE brings a GDF file's slow channels up to the highest rate without saying so."""
    header = raw._raw_extras[0]
    counts = np.asarray(header["n_samps"])[header["sel"]]
    if slow := [raw.ch_names[i] for i in picked if counts[i] < counts.max()]:
        raise DataError(f"Channel {listing(slow)} is sampled more slowly than the rest. Pick the others as channels.")


def _check_brainvision(path: Path, raw: Any) -> None:
    """MNE takes the length from the size of the data file, and so reads a truncated one without complaint."""
    header = path.read_text(encoding="latin-1")
    data_file = Path(raw.filenames[0])
    stated = re.search(r"^DataPoints=(\d+)", header, re.MULTILINE)
    binary = re.search(r"^DataFormat=BINARY", header, re.MULTILINE | re.IGNORECASE)
    size = data_file.stat().st_size
    stored = len(raw.ch_names) + (path.suffix.lower() == ".ahdr")  # That format has a channel which MNE drops.
    frame = stored * _SAMPLE_BYTES.get(raw.orig_format, 1)
    if binary and (size % frame or (stated and size < int(stated.group(1)) * frame)):
        raise DataError(f"{data_file.name} is truncated or damaged: its size does not fit the header. Copy it again.")


def _to_brainvision_units(block: Block, raw: Any, picked: list[int]) -> None:
    """MNE has multiplied the stored numbers by a resolution (`cal`) and by a factor to SI units (`range`)."""
    channels = [raw.info["chs"][i] for i in picked]
    resolution = np.array([channel["cal"] for channel in channels])
    stored = block.values / (resolution * [channel["range"] for channel in channels])
    block.values = (np.round(stored) if raw.orig_format in ("short", "int") else stored) * resolution
    units = getattr(raw, "_orig_units", {})
    block.units = [spell_unit(units.get(channel["ch_name"], "")) for channel in channels]
