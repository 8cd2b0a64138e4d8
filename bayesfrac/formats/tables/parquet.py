"""Parquet files, read by pyarrow."""

from bayesfrac.formats.extras import require
from bayesfrac.formats.request import Request
from bayesfrac.formats.tables import missing_codes
from bayesfrac.formats.tables.body import check_table_size
from bayesfrac.formats.tables.frames import to_block
from bayesfrac.signals.block import Block


def read(request: Request) -> Block:
    parquet = require("pyarrow.parquet", "Parquet files")
    with parquet.ParquetFile(request.path) as file:
        check_table_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    notices: list[str] = []
    missing_codes.blank(frame, request.missing_marks, notices)
    block = to_block(frame, request)
    block.notices[:0] = notices
    return request.crop(block)
