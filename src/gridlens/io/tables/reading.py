"""Reading a table from a file or a DataFrame."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridlens.arrays import Floats
from gridlens.errors import refusal
from gridlens.io.tables.delimited import read_delimited
from gridlens.io.tables.schema import Schema
from gridlens.io.tables.table import Table, number_as_text
from gridlens.io.text import read_bytes


def read_table(source: Any, schema: Schema) -> Table:
    if isinstance(source, str | PathLike):
        return read_delimited(read_bytes(Path(source)), str(source), schema)
    import pandas as pd

    if not isinstance(source, pd.DataFrame):
        raise refusal(schema.title, f"a {type(source).__name__} is not a table", "Give a path or a DataFrame")
    return _from_frame(source, "DataFrame", schema)


def _from_frame(frame: Any, source: str, schema: Schema) -> Table:
    """Rows count from 1, by position."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    rows = np.flatnonzero(frame.notna().any(axis=1).to_numpy())
    columns = [_cells(frame.iloc[rows, position]) for position in range(frame.shape[1])]
    return Table(source, schema, list(frame.columns), columns, rows + 1)


def _cells(series: Any) -> Floats | list[str]:
    if series.dtype.kind == "f":
        return series.to_numpy(dtype=float, na_value=np.nan)
    return [
        "" if is_missing else number_as_text(float(cell)) if isinstance(cell, float) else str(cell)
        for cell, is_missing in zip(series.tolist(), series.isna().tolist(), strict=True)
    ]
