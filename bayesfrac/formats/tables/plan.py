"""The reading plan of a table: each column's role, the time axis, and the order of the rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesfrac.formats.tables.axis import Axis
from bayesfrac.formats.tables.table_columns import Column


@dataclass
class Plan:
    columns: list[Column]
    levels: list[Column]
    """Those of a DataFrame's index. They cannot be signals."""
    in_file: bool
    """Data in memory is never rearranged, since its known inputs would not follow."""
    axis: Axis | None = None
    rearranged: bool = False
    notices: list[str] = field(default_factory=list)

    @property
    def signals(self) -> list[int]:
        return [i for i, column in enumerate(self.columns) if column.role is None]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def leaves_signals(self, column: Column) -> bool:
        return any(other.role is None and other is not column for other in self.columns)

    def reorder(self, rows: np.ndarray) -> None:
        self.rearranged = True
        for column in self.columns + self.levels:
            column.cells = column.cells.iloc[rows]
        if self.axis:
            self.axis = replace(self.axis, time=self.axis.time[rows])
