"""How well each meter of a planned layout would show its own error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridlens.arrays import Floats, Mask
from gridlens.baddata.statistics import find_residuals, residual_limit
from gridlens.estimation.fit import Fit
from gridlens.observability.scope import Scope
from gridlens.pipeline.layout import Layout
from gridlens.pipeline.nominal import fit_at
from gridlens.planning.design.selection import Catalogue


@dataclass(frozen=True, eq=False)
class Outlook:
    """The statistics that `estimate` would give for one layout, on readings without noise."""

    scope: Scope
    fit: Fit

    @cached_property
    def is_real(self) -> Mask:
        """In use, and able to be wrong."""
        return self.scope.used & ~self.scope.coverage.meters.is_virtual

    @cached_property
    def is_tested(self) -> Mask:
        return self.is_real & ~self.scope.coverage.is_critical

    @cached_property
    def sensitivity(self) -> Floats:
        """The share of a meter's error that shows in its residual; 0 where it cannot be tested."""
        if not self.fit.has_covariance:
            return np.zeros(len(self.is_real))
        return np.nan_to_num(find_residuals(self.fit, self.is_tested).sensitivity)

    def limit(self, false_alarm: float, fewer: int = 0) -> float:
        return residual_limit(false_alarm, int(np.count_nonzero(self.is_tested)) - fewer)


class Outlooks:
    """For any choice of a catalogue's rows, on one sparse structure."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._layout, self._slots = Layout(catalogue.table, live=catalogue.live), catalogue.slots

    def of(self, in_use: Mask) -> Outlook:
        scope = self._layout.scope(in_use.copy())
        return Outlook(scope, fit_at(self._layout, scope, self._slots))
