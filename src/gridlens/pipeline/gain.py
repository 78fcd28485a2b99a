"""The gain matrix of a layout, or of a variant of it, at one operating point."""

from dataclasses import dataclass, replace

import numpy as np

from gridlens.arrays import Complexes, Ints
from gridlens.linalg.conditioning import WeightedProblem
from gridlens.linalg.inverse import selected_inverse
from gridlens.linalg.normal import PINNED
from gridlens.meters.measurements import Measurements
from gridlens.meters.phasors import currents_as_voltages
from gridlens.meters.readings import exact_readings
from gridlens.observability.scope import find_scope
from gridlens.pipeline.layout import Layout

_REFERENCES_TRIED = 3


@dataclass(frozen=True, eq=False)
class Gain:
    problem: WeightedProblem
    held: Ints  # the buses whose angle is left out


@dataclass(frozen=True, eq=False)
class Setting:
    """Where the gain matrix is taken. Readings only give phasors their direction, so exact ones serve."""

    voltage: Complexes  # per bus
    flat: bool
    angles_only: bool
    converts_currents: bool

    def gain(self, meters: Measurements, reference: int | None = None) -> Gain | None:
        """None where the layout is unobservable. `reference` replaces that of its own island."""
        topology = meters.network.topology
        slots = self.voltage * topology.holds_voltage
        meters = replace(meters, value=exact_readings(meters, slots))
        if self.converts_currents:
            meters = currents_as_voltages(meters, meters.is_present)[0]
        layout = Layout(meters, live=self.voltage != 0)
        scope = find_scope(layout.coverage, layout.live, angles_only=self.angles_only)
        if scope.is_blind.any():
            return None
        structure, gauge = layout.solver.sites.structure, layout.gauge(scope)
        anchor, held = gauge.anchor[structure.rank], topology.reference[layout.live[topology.reference]]
        held = held if self.flat else held[anchor[topology.node[held], 0] == PINNED]
        anchor[topology.node[held], 0] = 0
        if reference is not None:
            held = np.where(topology.island[held] == topology.island[reference], reference, held)
        anchor[topology.node[held], 0] = PINNED
        anchor[:, 1] = PINNED if self.angles_only else anchor[:, 1]

        equations = layout.solver.equations
        scan, at = (
            layout.solver.scan(meters.value * meters.to_per_unit, scope.used, gauge),
            equations.new_linearisation(),
        )
        equations.linearise(equations.state_of(slots), scan, at)
        return Gain(WeightedProblem(structure, at.jacobian, scan.weight, anchor[structure.order]), held)

    def condition_number(self, meters: Measurements, reference: int | None = None) -> float:
        gain = self.gain(meters, reference)
        return np.inf if gain is None else gain.problem.of_gain()


def central_buses(gain: Gain, meters: Measurements) -> Ints:
    """The buses of the largest held island against which the other angles vary least, in sum."""
    problem, topology = gain.problem, meters.network.topology
    structure, factor = problem.structure, problem.orthogonal_factor
    if factor is None or len(gain.held) == 0:
        return np.empty(0, dtype=np.int64)
    island = topology.island[gain.held][np.bincount(topology.island)[topology.island[gain.held]].argmax()]
    buses = np.flatnonzero((topology.island == island) & topology.holds_voltage)
    inverse, slot = np.empty_like(factor), structure.rank[buses]
    selected_inverse(structure.factor.start, structure.factor.row, factor, inverse)
    sums = np.zeros(len(problem.free))
    sums[problem.free] = problem.solve(np.isin(np.flatnonzero(problem.free), 2 * slot) * 1.0)
    spread = len(buses) * inverse[structure.factor.start[slot], 0, 0] - 2 * sums[2 * slot]
    return buses[np.argsort(spread)[:_REFERENCES_TRIED]]
