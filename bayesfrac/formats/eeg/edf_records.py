"""The data records of an EDF or BDF file: whether all are there, when each begins, and their annotations.

Libraries repair a file whose length is wrong and join records across gaps, so these facts are taken from the bytes.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayesfrac.errors import DataError
from bayesfrac.signals.block import Event

_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")


@dataclass(frozen=True)
class Records:
    header: bytes
    data: np.ndarray
    """(record, byte), mapped from the file."""
    duration: float
    annotation_bytes: list[slice]

    @property
    def is_bdf(self) -> bool:
        return self.header[0] == 0xFF

    def excerpt(self, first: int, last: int) -> bytes:
        """A valid file that holds only these records."""
        count = str(last - first).encode().ljust(8)
        return self.header[:236] + count + self.header[244:] + self.data[first:last].tobytes()

    def timeline(self) -> tuple[np.ndarray, list[Event]]:
        """The onset of each record and the annotations, in seconds from the first record."""
        onsets = np.arange(len(self.data)) * self.duration
        events = []
        discontinuous = self.header[192:197] in (b"EDF+D", b"BDF+D")
        origin = 0.0
        for signal, columns in enumerate(self.annotation_bytes):
            for record, row in enumerate(np.asarray(self.data[:, columns])):
                lists = _ANNOTATION_LIST.findall(row.tobytes())
                if signal == 0 and discontinuous and not lists:
                    raise DataError(f"Data record {record} has no time stamp, so the file is damaged. Copy it again.")
                if signal == 0 and lists and lists[0][2].startswith(b"\x14"):
                    origin = float(lists[0][0]) if record == 0 else origin
                    onsets[record] = float(lists[0][0]) - origin
                for onset, duration, texts in lists:
                    labels = [_decode(text) for text in texts.split(b"\x14") if text]
                    events += [Event(float(onset) - origin, float(duration or 0), label) for label in labels]
        return onsets, sorted(events)


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def open_records(path: Path) -> Records:
    with path.open("rb") as file:
        header = file.read(256)
        if header[:8].strip(b" \0") not in (b"0", b"\xffBIOSEMI"):
            raise DataError("This is not an EDF or BDF file, whatever its name says. Check where it came from.")
        signals = int(header[252:256].replace(b"\0", b" "))
        header += file.read(256 * max(signals, 0))
    if len(header) != 256 * (signals + 1):
        raise DataError("The file ends inside its header, so it is truncated. Copy or download it again.")
    header = _tidy(header, signals)
    width = 3 if header[0] == 0xFF else 2
    counts_at = 256 + 216 * signals
    edges = np.cumsum([0] + [width * int(header[counts_at + 8 * i :][:8]) for i in range(signals)]).tolist()
    labels = [header[256 + 16 * i :][:16].strip() for i in range(signals)]
    count = _count_records(int(header[236:244]), edges[-1], path.stat().st_size - len(header))
    return Records(
        header,
        np.memmap(path, dtype=np.uint8, mode="r", offset=len(header), shape=(count, edges[-1])),
        float(header[244:252]),
        [slice(*edges[i : i + 2]) for i, label in enumerate(labels) if label[1:] == b"DF Annotations"],
    )


def _tidy(header: bytes, signals: int) -> bytes:
    """Some recorders pad the fields with NUL and write decimal commas, which the specification forbids."""
    tidy = bytearray(header.replace(b"\0", b" "))
    for numbers in (slice(244, 252), slice(256 + 104 * signals, 256 + 136 * signals)):
        tidy[numbers] = tidy[numbers].replace(b",", b".")
    return bytes(tidy)


def _count_records(stated: int, record_bytes: int, size: int) -> int:
    if size == 0 or record_bytes == 0:
        raise DataError("The file has a header but no samples. Copy or export it again.")
    count = stated if stated >= 0 else -(-size // record_bytes)  # -1 is left by a recorder that did not finish.
    extra = size - count * record_bytes
    if extra > 0:
        raise DataError(
            f"The file is damaged: it is {extra:,} bytes longer than its header says. This happens when line endings "
            "are converted, as by Git on Windows or a transfer in text mode. Copy or download it again as binary."
        )
    if extra < 0:
        raise DataError(
            f"The file is truncated or damaged: it is {-extra:,} bytes shorter than its header says. "
            "Copy or download it again."
        )
    return count
