"""A table's cells under their proper column names, and the problems found in them."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridlens.arrays import Floats, Ints, Mask, Objects
from gridlens.errors import InputError, Problem
from gridlens.io.tables import numbers
from gridlens.io.tables.schema import Schema, simplified
from gridlens.wording import listing, quoted

Item = TypeVar("Item")

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_INVISIBLE = " \t\n\r\x0b\x0c\xa0\u2007\u202f\u3000\u200b\ufeff"


class Table:
    """A column is a float array or a sequence of texts. `rows` are the row numbers that the user sees."""

    def __init__(
        self,
        source: str,
        schema: Schema,
        header: Sequence[object],
        columns: Sequence[Floats | Sequence[str]],
        rows: Ints,
    ) -> None:
        self.source, self.rows = source, rows
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        self._columns: dict[str, Floats | Sequence[str]] = {}
        self._texts: dict[str, list[str]] = {}
        names = schema.match(header)
        for cell, name, column in zip(header, names, columns, strict=True):
            if name in self._columns:
                self.problems.append(Problem(source, f"there are two columns for {name}", "Remove one"))
            elif name is not None:
                self._columns[name] = column
            else:
                self._note_unknown(str(cell), [known for known in schema.columns if known not in names])
        for name in schema.required:
            if name not in self._columns:
                cause = f"there is no column {name} (the header has {listing(map(quoted, header), 12)})"
                self.problems.append(
                    Problem(source, cause, f"A {schema.title} needs {', '.join(schema.required)}")
                )
        self.raise_problems()

    def _note_unknown(self, cell: str, absent: list[str]) -> None:
        """A misspelt column would silently change what the rows mean, so it is refused."""
        name = simplified(cell)
        by_simple_name = {simplified(known): known for known in absent}
        close = get_close_matches(name, by_simple_name, 1, 0.8)
        close += [known for known in by_simple_name if name.startswith((f"{known}(", f"{known}["))]
        if close:
            remedy = f"Call it {by_simple_name[close[0]]}, or something unlike that if it is not meant"
            self.problems.append(Problem(self.source, f"the column {quoted(cell)} is not known", remedy))
        elif name:
            self.warnings.append(f"{self.source}: the column {quoted(cell)} is not known, and is ignored.")

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def complain(self, where: Mask, cause: Callable[[int], str], remedy: str) -> None:
        for position in np.flatnonzero(where).tolist():
            self.problems.append(Problem(self.source, cause(position), remedy, int(self.rows[position])))

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(sorted(self.problems, key=lambda problem: problem.row or 0))

    def text(self, name: str) -> Objects:
        """A column's cells without the space around them; empty texts where there is no such column."""
        return np.array([_stripped(cell) for cell in self._raw_texts(name)], dtype=object)

    def cell(self, name: str, position: int) -> str:
        """One cell in quotes, for a message."""
        return quoted(_stripped(self._raw_texts(name)[position]))

    def lookup(self, name: str, meaning: Callable[[str], Item], dtype: type = np.int64) -> NDArray[Any]:
        """The meaning of each cell, worked out once for each distinct text."""
        if name not in self:
            return np.full(len(self), meaning(""), dtype=dtype)
        cells = self._raw_texts(name)
        meanings = {cell: meaning(_stripped(cell)) for cell in set(cells)}
        return np.fromiter(map(meanings.__getitem__, cells), dtype=dtype, count=len(cells))

    def numbers(self, name: str, suffix: str = "") -> tuple[Floats, Mask]:
        """A column's numbers, NaN where missing, and where a cell is no number (which is complained of)."""
        column = self._columns.get(name, np.full(len(self), np.nan))
        is_bad = np.zeros(len(self), dtype=bool)
        if isinstance(column, np.ndarray):
            return column.copy(), is_bad
        if not self._has_commas and "_" not in "".join(column):
            try:
                return np.array([float(cell or "nan") for cell in column]), is_bad
            except ValueError:
                pass
        found = self.lookup(name, lambda cell: self._number(cell, suffix), object)
        is_bad = np.array([value is None for value in found.tolist()], dtype=bool)
        mark = {".": "a decimal point", ",": "a decimal comma"}.get(self._decimal_mark or "")
        remedy = f"Write a plain number with {mark}, or leave the cell empty" if mark else _AMBIGUOUS_MARK
        self.complain(
            is_bad, lambda position: f"the {name} {self.cell(name, position)} is not a clear number", remedy
        )
        return np.where(is_bad, np.nan, found).astype(float), is_bad

    def _number(self, cell: str, suffix: str) -> float | None:
        text = numbers.tidy(cell).removesuffix(suffix).rstrip()
        readings = {numbers.read_number(text, mark) for mark in self._decimal_mark or ".,"}
        return float("nan") if text in numbers.MISSING else readings.pop() if len(readings) == 1 else None

    @cached_property
    def _numeric_texts(self) -> list[Sequence[str]]:
        columns = (self._columns.get(name, ()) for name in ("value", "sigma", "accuracy", "cost"))
        return [column for column in columns if not isinstance(column, np.ndarray)]

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(column) for column in self._numeric_texts)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that most of the table's numbers prove; None where commas leave that open."""
        if not self._has_commas:
            return "."
        marks = [
            numbers.decimal_mark_of(numbers.tidy(cell))
            for column in self._numeric_texts
            for cell in set(column)
        ]
        points, commas = marks.count("."), marks.count(",")
        return None if points == commas == 0 else "," if commas > points else "."

    def _raw_texts(self, name: str) -> Sequence[str]:
        column = self._columns.get(name)
        if column is not None and not isinstance(column, np.ndarray):
            return column
        if name not in self._texts:
            self._texts[name] = (
                [""] * len(self) if column is None else [number_as_text(n) for n in column.tolist()]
            )
        return self._texts[name]


_AMBIGUOUS_MARK = "Write numbers with a decimal point and without marks between thousands"


def number_as_text(number: float) -> str:
    return "" if number != number else repr(number).removesuffix(".0")


def _stripped(cell: str) -> str:
    """Also without the apostrophe that keeps a spreadsheet from running a text as a formula."""
    cell = cell.strip(_INVISIBLE)
    return cell[1:] if cell[:1] == "'" and cell.lstrip("'").startswith(FORMULA_STARTS) else cell
