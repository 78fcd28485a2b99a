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
from gridlens.linalg.stable import orthogonal_step

_FRAME_PASSES = 3
_LARGEST_CORRECTION = 4.0  # radians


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
        assert frame is not None
        if not frame.has_phasors:
            problem = replace(scan, target=scan.target - self._offset, weight=frame.weight)
            state = self._least_squares(frame, problem.target)
            state[:, 0] += scan.gauge.turn
            return (problem, state) if np.isfinite(state).all() else None

        angle = frame.first_angles(scan, self._rough_angles)
        for _ in range(_FRAME_PASSES):
            turn = frame.turn(scan, angle)
            target = frame.local_targets(scan, angle, turn) - self._offset
            state = self._least_squares(frame, target)
            state[:, 0] += turn
            if not np.abs(state[:, 0] - angle)[self.equations.holds_voltage].max() < _LARGEST_CORRECTION:
                break  # a wild reading is at work, and the PMUs' own angles are the better frame
            angle = state[:, 0]
        if not np.isfinite(state).all():
            return None
        return replace(
            scan,
            target=target,
            weight=frame.weight,
            gauge=replace(scan.gauge, anchor=frame.anchor, turn=turn),
        ), state

    @property
    def is_ill_conditioned(self) -> bool:
        """Of the last problem solved.

        Its matrix is much like the AC one, so this foretells that one's state.
        """
        return not self._normal.is_accurate

    def _least_squares(self, frame: PhasorFrame, target: Floats) -> Floats:
        if self._normal.is_accurate:
            return self._normal.least_squares(self.jacobian, frame.weight, target)
        state = orthogonal_step(self._normal.structure, self.jacobian, frame.weight, frame.anchor, target)
        return np.full_like(frame.anchor, np.nan) if state is None else state

    def estimate(self, scan: Scan) -> Floats | None:
        solved = self.solve(scan)
        return None if solved is None else self.equations.from_linear(solved[1])

    def _rough_angles(self, target: Floats, weight: Floats, anchor: Floats) -> Floats | None:
        state = orthogonal_step(self._normal.structure, self.jacobian, weight, anchor, target - self._offset)
        return None if state is None else state[:, 0].copy()
