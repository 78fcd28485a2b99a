"""CSV and its relatives: any of the usual delimiters, with titles or notes above the header."""

import csv
import io
from collections.abc import Iterator

import numpy as np

from gridlens.errors import InputError, Problem, refusal
from gridlens.io.tables.schema import Schema
from gridlens.io.tables.table import Table
from gridlens.io.text import decode
from gridlens.wording import quoted

_DELIMITERS = ",;\t|"
_LINES_SEARCHED = 50
_LONGEST_HEADER = 100_000


def read_delimited(data: bytes, source: str, schema: Schema) -> Table:
    text, is_guess = decode(data, source)
    if not text.strip():
        raise refusal(
            source, "it is empty", f"Give a {schema.title} with the columns {', '.join(schema.required)}"
        )
    lines = text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    skipped, delimiter = _find_header(lines, source, schema)
    body = text[sum(len(line) + 1 for line in lines[:skipped]) :]
    records, rows = _records(body, delimiter, skipped + 1, source)
    header = records.pop(0)
    rows.pop(0)
    columns, problems = _columns(records, rows, len(header), source)
    table = Table(source, schema, header, columns, np.array(rows, dtype=np.int64))
    table.problems += problems
    if is_guess:
        table.warnings.append(
            f"{source}: it is not UTF-8, and was read as Windows-1252. Check any accented ids."
        )
    return table


def _records(body: str, delimiter: str, first_line: int, source: str) -> tuple[list[list[str]], list[int]]:
    """The rows that hold something, and the line on which each starts."""
    reader = _reader(body, delimiter)
    records, rows, line = [], [], first_line
    try:
        for record in reader:
            if record and (record[0][:1].isalnum() or ("".join(record).strip() and not _is_note(record))):
                records.append(record)
                rows.append(line)
            line = first_line + reader.line_num  # type: ignore[attr-defined]
    except csv.Error as error:
        cause = f"it cannot be split into cells ({error})"
        raise InputError([Problem(source, cause, "Check the quotes", line)]) from None
    return records, rows


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")


def _is_note(record: list[str]) -> bool:
    return record[0].startswith("#") and not "".join(record[1:]).strip()


def _find_header(lines: list[str], source: str, schema: Schema) -> tuple[int, str]:
    """The line that names the most columns, and the delimiter with which it does."""
    best, found = 0, (0, ",")
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS if len(line) < _LONGEST_HEADER and not line.startswith("#") else "":
            score = schema.recognises(next(_reader(line, delimiter), []))
            if score > best:
                best, found = score, (number, delimiter)
    if best == 0:
        cause = f"no header was found (it starts with {quoted(next(filter(str.strip, lines), ''))})"
        remedy = (
            f"Start the {schema.title} with a row that names its columns, among them "
            f"{', '.join(schema.required)}"
        )
        raise refusal(source, cause, remedy)
    return found


def _columns(
    records: list[list[str]], rows: list[int], width: int, source: str
) -> tuple[list[list[str]], list[Problem]]:
    problems = []
    for position, record in enumerate(records):
        if len(record) != width:
            if "".join(record[width:]).strip():
                cause = f"it has {len(record)} cells, and the header {width}"
                remedy = (
                    "Put quotes around a cell that holds the delimiter, such as a number with a decimal comma"
                )
                problems.append(Problem(source, cause, remedy, rows[position]))
            records[position] = (record + [""] * width)[:width]
    return [[record[column] for record in records] for column in range(width)], problems
