"""What a set of meters covers in the two models, and how that changes when some are lost."""

from functools import cached_property
from typing import Self

import numpy as np

from gridlens.arrays import Ints, Mask
from gridlens.linalg import field
from gridlens.meters.measurements import Measurements
from gridlens.observability.model import FactoredModel
from gridlens.observability.rows import Side, counting_meters, model_rows

# Past this many losses, factoring again is quicker than updating.
_MOST_LOSSES = 24


class ModelCoverage:
    """A factored model less some of its rows. A loss is an elimination on the signatures alone."""

    def __init__(self, base: FactoredModel, lost_rows: Ints) -> None:
        self.base, self.lost_rows = base, lost_rows

    @cached_property
    def is_kept(self) -> Mask:
        """Per row of the base."""
        is_kept = np.ones(len(self.base.rows), dtype=bool)
        is_kept[self.lost_rows] = False
        return is_kept

    def signatures(self, count: int) -> Ints:
        """Per row of the base: random dependencies in which no lost row takes part."""
        drawn = self.base.signatures(len(self.lost_rows) + count)
        if len(self.lost_rows) == 0:
            return drawn[:, :count]
        recipe = field.kernel_basis(drawn[self.lost_rows, : len(self.lost_rows) + count])
        return field.product(drawn, np.ascontiguousarray(recipe[:, :count]))

    @cached_property
    def _freed_readings(self) -> Ints:
        """Readings on the lost rows alone that some state can give. Each is one lost degree of rank."""
        if len(self.lost_rows) == 0:
            return np.empty((0, 0), dtype=np.int64)
        drawn = self.base.signatures(len(self.lost_rows))[self.lost_rows]
        return field.kernel_basis(np.ascontiguousarray(drawn.T))

    @property
    def nullity(self) -> int:
        return self.base.nullity + self._freed_readings.shape[1]

    @cached_property
    def null_vector(self) -> Ints:
        """A random state that no meter notices. Where it is zero, or equal at two nodes, so are all."""
        vector = self.base.null_vector
        if self.nullity > self.base.nullity:
            mixture = field.random_numbers(self.base.generator, self._freed_readings.shape[1], 1)
            readings = np.zeros((len(self.base.rows), 1), dtype=np.int64)
            readings[self.lost_rows] = field.product(self._freed_readings, mixture)
            vector = (vector + self.base.solve(readings)[:, 0]) % field.PRIME
        return vector

    @cached_property
    def direction(self) -> Ints:
        """Per row of the base: −1 if critical or lost, and equal for the members of one critical set."""
        return field.ratios(self.signatures(2))

    @cached_property
    def critical(self) -> Ints:
        """The critical meters, in table order."""
        return np.sort(self.base.rows.meter[(self.direction < 0) & self.is_kept])

    @cached_property
    def critical_set(self) -> Ints:
        """Per row of the base: a number for its critical set, or −1."""
        return field.repeats(self.direction)


class Coverage:
    """Both models for the meters that are available."""

    def __init__(
        self, meters: Measurements, available: Mask, bases: list[FactoredModel] | None = None
    ) -> None:
        self.meters, self.available = meters, available
        self.counting = counting_meters(meters, available)
        self.sides = [self._cover(side, bases[side] if bases else None) for side in Side]

    def _cover(self, side: Side, base: FactoredModel | None) -> ModelCoverage:
        wanted = self.counting & (self.meters.channel == side)
        if base is not None:
            lost_rows = np.flatnonzero(~wanted[base.rows.meter])
            has_nothing_new = len(base.rows) - len(lost_rows) == np.count_nonzero(wanted)
            if has_nothing_new and len(lost_rows) <= _MOST_LOSSES:
                return ModelCoverage(base, lost_rows)
        rows = model_rows(self.meters, np.flatnonzero(wanted))
        return ModelCoverage(FactoredModel(self.meters.network, rows), np.empty(0, dtype=np.int64))

    def updated(self, available: Mask) -> Self:
        """The coverage of another set of the same table's meters, from this one's factors where it can."""
        return type(self)(self.meters, available, [side.base for side in self.sides])

    @cached_property
    def refactored(self) -> Self:
        """The same coverage, with models that have no lost rows."""
        return (
            type(self)(self.meters, self.available)
            if any(len(side.lost_rows) for side in self.sides)
            else self
        )

    def extended(self, longer: Measurements) -> Self:
        """The same coverage on a table that goes on with more meters, none of them available."""
        available = np.concatenate([self.available, np.zeros(len(longer) - len(self.meters), dtype=bool)])
        return type(self)(longer, available, [side.base for side in self.sides])

    @property
    def nullity(self) -> int:
        return sum(side.nullity for side in self.sides)

    @cached_property
    def is_critical(self) -> Mask:
        is_critical = np.zeros(len(self.meters), dtype=bool)
        for side in self.sides:
            is_critical[side.critical] = True
        return is_critical

    @cached_property
    def critical_set(self) -> Ints:
        """Per meter: one member of its critical set, as a name for that set; else −1."""
        name = np.full(len(self.meters), -1)
        for side in self.sides:
            in_set = side.critical_set >= 0
            name[side.base.rows.meter[in_set]] = side.base.rows.meter[side.critical_set[in_set]]
        return name
