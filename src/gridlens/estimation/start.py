"""A first state from the readings alone, by one linear estimate.

The equations are linearised in u = ln V + jθ about the state in which no branch carries current, so taps
and phase shifts of any size are in the model. The matrix depends on the weights alone, and its factor
serves scan after scan.
"""

from dataclasses import replace

import numpy as np

from gridlens.arrays import Floats
from gridlens.estimation.equations import Equations
from gridlens.estimation.scan import Scan
from gridlens.grid.terminals import series_admittance
from gridlens.linalg.blocks import empty_blocks
from gridlens.linalg.normal import NormalEquations
from gridlens.meters.kinds import Family


class LinearStart:
    def __init__(self, equations: Equations) -> None:
        sites = equations.sites
        network = sites.meters.network
        branches, terminals = network.branches, network.terminals
        self.equations = equations
        series = series_admittance(branches, network.topology)
        both = np.tile(series, 2)
        # A branch end draws conj(y·(u_near − u_far − ln tap) + shunt).
        slope = terminals.coefficients(both, terminals.switch_sign - both, np.zeros(len(network.buses)))
        slope = slope[sites.terminal_entry]
        log_tap = np.log(branches.ratio) + 1j * network.unwrapped_shift
        drawn = terminals.bus_totals(
            np.concatenate([branches.from_shunt - series * log_tap, branches.to_shunt + series * log_tap])
        )
        drawn[: len(network.buses)] += network.buses.shunt
        self.offset = np.column_stack([drawn.real, -drawn.imag])[sites.terminal]
        self.jacobian = empty_blocks(len(slope))
        self.jacobian[:, 0, 0] = self.jacobian[:, 1, 1] = -slope.imag
        self.jacobian[:, 0, 1], self.jacobian[:, 1, 0] = slope.real, -slope.real
        voltages = sites.of_family(Family.VOLTAGE)
        self.jacobian[sites.structure.rows.start[voltages]] = np.eye(2)
        self.offset[voltages] = [0.0, 1.0]
        self._switch_slots = np.flatnonzero(~equations.holds_voltage)
        order, rank = sites.structure.order, sites.structure.rank
        self._switch_nodes = rank[network.topology.node[order[self._switch_slots]]]
        self.normal = NormalEquations(sites.structure)
        self._factored_for: Scan | None = None

    def solve(self, scan: Scan) -> tuple[Scan, Floats] | None:
        """The linear problem and its solution, or None where it cannot be factored."""
        known, first_current = self._factored_for, self.equations.rows.first_current
        weight = scan.weight
        if first_current < len(weight):
            weight = weight.copy()
            weight[first_current:] = 0
        if known is None or known.weight is not scan.weight or known.gauge is not scan.gauge:
            self.normal.assemble(self.jacobian, weight)
            self.normal.factorise(scan.gauge.anchor)
            self._factored_for = scan
        if not self.normal.is_factored:
            return None
        problem = replace(scan, target=scan.target - self.offset, weight=weight)
        return problem, self.normal.least_squares(self.jacobian, weight, problem.target)

    def estimate(self, scan: Scan) -> Floats | None:
        solved = self.solve(scan)
        if solved is None:
            return None
        equations, state = self.equations, solved[1]
        state[:, 0] += scan.gauge.turn
        state[:, 1] += equations.holds_voltage
        switches = self._switch_slots
        if len(switches):  # the linear model gives each switch current against its node's voltage
            current = (state[switches, 1] + 1j * state[switches, 0]) * np.exp(
                1j * state[self._switch_nodes, 0]
            )
            state[switches] = np.column_stack([current.imag, current.real])
        return state
