"""A first state from the readings alone, by a linear estimate.

Its matrix depends on the weights alone, so one factor serves scan after scan.
"""

from dataclasses import replace

import numpy as np

from gridlens.arrays import Floats
from gridlens.estimation.equations import Equations
from gridlens.estimation.phasor_frame import PhasorFrame
from gridlens.estimation.scan import Scan
from gridlens.linalg.normal import NormalEquations

_FRAME_PASSES = 3


class LinearStart:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.jacobian, self._offset = equations.linear_model
        self._normal = NormalEquations(equations.sites.structure)
        self._factored_for: Scan | None = None
        self._frame: PhasorFrame | None = None

    def solve(self, scan: Scan) -> tuple[Scan, Floats] | None:
        """The linear problem and its solution, or None where it cannot be factored."""
        known = self._factored_for
        if known is None or known.weight is not scan.weight or known.gauge is not scan.gauge:
            self._frame = PhasorFrame(self.equations.sites, scan)
            self._normal.assemble(self.jacobian, self._frame.weight)
            self._normal.factorise(self._frame.anchor)
            self._factored_for = scan
        frame = self._frame
        if frame is None or not self._normal.is_factored:
            return None
        if not frame.has_phasors:
            problem = replace(scan, target=scan.target - self._offset, weight=frame.weight)
            state = self._normal.least_squares(self.jacobian, frame.weight, problem.target)
            state[:, 0] += scan.gauge.turn
            return problem, state

        angle = frame.first_angles(scan, self._rough_angles)
        for _ in range(_FRAME_PASSES):
            turn = frame.turn(scan, angle)
            target = frame.local_targets(scan, angle, turn) - self._offset
            state = self._normal.least_squares(self.jacobian, frame.weight, target)
            state[:, 0] += turn
            angle = state[:, 0]
        return replace(
            scan,
            target=target,
            weight=frame.weight,
            gauge=replace(scan.gauge, anchor=frame.anchor, turn=turn),
        ), state

    def estimate(self, scan: Scan) -> Floats | None:
        solved = self.solve(scan)
        return None if solved is None else self.equations.from_linear(solved[1])

    def _rough_angles(self, target: Floats, weight: Floats, anchor: Floats) -> Floats | None:
        normal = NormalEquations(self.equations.sites.structure)
        normal.assemble(self.jacobian, weight)
        if not normal.factorise(anchor):
            return None
        return np.ascontiguousarray(normal.least_squares(self.jacobian, weight, target - self._offset)[:, 0])
