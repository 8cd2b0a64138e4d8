"""Tables whose columns have types: Arrow's formats, and those of Stata, SPSS and SAS. Each library gives a DataFrame.

Labelled codes, such as the answers on a scale, stay numbers.
"""

from pathlib import Path

import pandas as pd

from bayesfrac.formats.extras import require
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables import missing_codes
from bayesfrac.formats.tables.body import check_table_size
from bayesfrac.formats.tables.frames import to_block
from bayesfrac.signals.block import Block
from bayesfrac.signals.dates import without_arrow

_BY_READSTAT = {".sav": "read_sav", ".zsav": "read_sav", ".por": "read_por", ".xpt": "read_xport"}


def read(request: Request) -> Block:
    return read_frame(_load(request.path), request)


def read_frame(frame: pd.DataFrame, request: Request, units: list[str] | None = None) -> Block:
    check_table_size(*frame.shape)
    for i in range(frame.shape[1]):
        frame.isetitem(i, without_arrow(frame.iloc[:, i]))
    notices: list[str] = []
    missing_codes.blank(frame, request.missing_marks, notices)
    block = to_block(frame, request, units)
    block.notices[:0] = notices
    return request.crop(block)


def _load(path: Path) -> pd.DataFrame:
    suffix = path.suffix.lower()
    purpose = f"{suffix} files"
    if suffix == ".dta":
        return pd.read_stata(path, convert_categoricals=False)
    if suffix == ".sas7bdat":
        return pd.read_sas(path, format="sas7bdat", encoding="infer")
    if suffix in _BY_READSTAT:
        return getattr(require("pyreadstat", purpose), _BY_READSTAT[suffix])(str(path))[0]
    if suffix == ".orc":
        return require("pyarrow.orc", purpose).read_table(path).to_pandas()
    if suffix in (".feather", ".arrow"):
        return require("pyarrow.feather", purpose).read_table(path, memory_map=False).to_pandas()
    with require("pyarrow.parquet", "Parquet files").ParquetFile(path) as file:
        check_table_size(file.metadata.num_rows, file.metadata.num_columns)
        return file.read().to_pandas()
