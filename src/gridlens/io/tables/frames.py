"""A pandas DataFrame as a table."""

from typing import Any

import numpy as np

from gridlens.io.tables.cells import Column, as_cell
from gridlens.io.tables.header import Header, Request
from gridlens.io.tables.table import Table


def frame_table(frame: Any, request: Request) -> Table:
    """Rows count from 1, by position."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    header = Header(request, [as_cell(name) for name in frame.columns])
    rows = np.flatnonzero(frame.notna().any(axis=1).to_numpy())
    columns = {name: frame_cells(frame.iloc[rows, position]) for name, position in header.positions.items()}
    return Table(header, columns, [], rows + 1)


def frame_cells(series: Any) -> Column:
    if series.dtype.kind == "f":
        return series.to_numpy(dtype=float, na_value=np.nan)
    return [
        "" if is_missing else as_cell(cell)
        for cell, is_missing in zip(series.tolist(), series.isna().tolist(), strict=True)
    ]
