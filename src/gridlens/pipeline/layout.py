"""One layout of meters, analysed once and then estimated from any subset of them."""

from dataclasses import dataclass

import numpy as np

from gridlens import progress
from gridlens.arrays import Floats, Mask
from gridlens.errors import refusal
from gridlens.estimation.fit import Fit
from gridlens.estimation.scan import Gauge, Scan, working_sigmas
from gridlens.estimation.wls import WlsSolver
from gridlens.linalg.normal import PINNED
from gridlens.meters.kinds import Kind
from gridlens.meters.measurements import Measurements
from gridlens.meters.phasors import in_whole_phasor
from gridlens.meters.service import can_be_used, live_buses
from gridlens.meters.sites import find_sites
from gridlens.observability.coverage import Coverage
from gridlens.observability.scope import Scope, find_scope
from gridlens.pipeline.method_traits import TRAITS

# An unknown switch current is only damped: a meter in use may still need its other component to move.
_DAMPED_SHARE = 1e-9


class Layout:
    def __init__(
        self,
        meters: Measurements,
        method: str = "wls",
        solver: str = "auto",
        live: Mask | None = None,
        available: Mask | None = None,
    ) -> None:
        progress.stage("Analysing the layout")
        self.meters, self.method, self.traits = meters, method, TRAITS[method]
        self.live = live_buses(meters) if live is None else live
        self.in_service = can_be_used(meters, self.live)
        self.usable = self.in_service & self.traits.reads(meters)
        if (
            self.traits.phasors_only
            and not (in_whole_phasor(meters, self.usable) & (meters.kind == Kind.VA)).any()
        ):
            remedy = "Give a v and a va row at a bus, or choose another method"
            raise refusal(meters.name, "the method pmu needs a voltage phasor, and there is none", remedy)
        self.coverage = Coverage(meters, self._taken(meters.is_present if available is None else available))
        self._scope: tuple[Coverage, Scope] | None = None
        self.solver = WlsSolver(self.traits.equations(find_sites(meters)), solver)

    def take_readings(self, meters: Measurements) -> None:
        """Go on with another scan of the same table."""
        if not np.array_equal(meters.sigma, self.meters.sigma):
            self.solver.sigma = working_sigmas(meters)
        self.meters = meters

    def _taken(self, available: Mask) -> Mask:
        """The meters that the method can use. Phasors alone need a voltage phasor in their island."""
        available = available & self.usable
        if not self.traits.phasors_only:
            return available
        island = self.meters.network.topology.island[self.meters.bus]
        whole = in_whole_phasor(self.meters, available & ~self.meters.is_virtual)
        return whole & np.isin(island, island[whole & (self.meters.kind == Kind.VA)])

    def scope(self, available: Mask) -> Scope:
        available = self._taken(available)
        if not np.array_equal(available, self.coverage.available):
            self.coverage = self.coverage.updated(available)
        if self._scope is None or self._scope[0] is not self.coverage:
            scope = find_scope(self.coverage, self.live, angles_only=self.traits.angles_only)
            self._scope = self.coverage, scope
        return self._scope[1]

    def gauge(self, scope: Scope) -> Gauge:
        network, order = self.meters.network, self.solver.sites.structure.order
        topology = network.topology
        anchor = PINNED * scope.free_unknowns
        if not topology.holds_voltage.all() and scope.used.any():
            weakest = self.solver.sigma[scope.used].max() ** -2
            is_loose = ~topology.holds_voltage & scope.free_unknowns.any(axis=1)
            anchor[is_loose] = _DAMPED_SHARE * weakest
        turn = np.where(
            scope.has_angle_meter | scope.turns_with_currents,
            0.0,
            network.buses.stored_angle[topology.reference],
        )
        return Gauge(anchor.take(order, axis=0), (turn[topology.island] * topology.holds_voltage).take(order))


@dataclass(frozen=True, eq=False)
class ScanProblem:
    """One scan on a layout. Any subset of the scope's meters that keeps the rank shares its gauge."""

    solver: WlsSolver
    value: Floats  # per unit
    gauge: Gauge
    last_state: Floats | None = None  # of the scan before, whose factor the solver still holds

    def scan(self, used: Mask) -> Scan:
        return self.solver.scan(self.value, used, self.gauge)

    def fit(self, used: Mask, start: Floats | None = None) -> Fit:
        scan = self.scan(used)
        if self.last_state is None:
            return self.solver.fit(scan, start)
        start = self.last_state if start is None else start
        return self.solver.fit_of(scan, self.solver.solve(scan, start, keep_factor=True))

    def linear_fit(self, used: Mask) -> Fit | None:
        return self.solver.linear_fit(self.scan(used))
