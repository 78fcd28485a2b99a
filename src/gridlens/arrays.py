"""Names for the array types that every layer passes around."""

from dataclasses import fields, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[Any]  # NumPy's stubs take a float array times 1j for a float array
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[np.object_]
Record = TypeVar("Record")


def freeze_arrays(record: Any) -> None:
    """Make a dataclass's arrays read-only, so that what is cached from them cannot go stale."""
    for value in vars(record).values():
        if isinstance(value, np.ndarray):
            value.setflags(write=False)


def take_columns(record: Record, chosen: Ints | Mask) -> Record:
    """A dataclass whose arrays are the columns of a table, with only these rows."""
    columns = {field.name: getattr(record, field.name) for field in fields(record)}  # type: ignore[arg-type]
    taken = {name: column[chosen] for name, column in columns.items() if isinstance(column, np.ndarray)}
    return replace(record, **taken)  # type: ignore[type-var]


def occurrence_number(keys: Ints) -> Ints:
    """For each key, how many equal keys come before it."""
    order = np.argsort(keys, kind="stable")
    position = np.arange(len(keys))
    is_first = np.ones(len(keys), dtype=bool)
    is_first[1:] = np.diff(keys[order]) != 0
    number = np.empty(len(keys), dtype=np.int64)
    number[order] = position - np.maximum.accumulate(np.where(is_first, position, 0))
    return number


def groups(keys: Ints) -> list[Ints]:
    """The positions of each distinct key, in order of first appearance."""
    order, bounds = _runs(keys)
    return [order[begin:end] for begin, end in bounds]


def grouped_lists(values: Objects, keys: Ints) -> list[list[Any]]:
    """The values of each distinct key, in order of first appearance."""
    order, bounds = _runs(keys)
    in_order = values[order].tolist()
    return [in_order[begin:end] for begin, end in bounds]


def _runs(keys: Ints) -> tuple[Ints, list[list[int]]]:
    order = np.argsort(keys, kind="stable")
    begin = np.flatnonzero(np.diff(keys[order], prepend=keys[order[:1]] - 1))
    bounds = np.column_stack([begin, np.append(begin[1:], len(keys))[: len(begin)]])
    return order, bounds[np.argsort(order[begin])].tolist()


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The ranges [start, start + count), joined into one array."""
    ends = np.cumsum(counts)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - (ends - counts), counts)


def wrap_angle(radians: Floats) -> Floats:
    """The same angles, between −π and π."""
    return radians - 2 * np.pi * np.round(radians / (2 * np.pi))
