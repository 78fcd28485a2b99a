"""The iteration that minimises J from a given state.

The gradient is always exact, so the optimum does not depend on the matrix. That leaves room to keep an old
factor while steps shrink quickly, to add the second-order term where Gauss-Newton would crawl, and to damp
a step that would raise J.
"""

from dataclasses import dataclass

import numpy as np

from gridlens.arrays import Floats
from gridlens.estimation.equations import Equations
from gridlens.estimation.kernels import weighted_squares
from gridlens.estimation.multipliers import NEAR, Multipliers
from gridlens.estimation.scan import Scan
from gridlens.linalg.blocks import remainder
from gridlens.linalg.normal import NormalEquations

TOLERANCE = 1e-8

_SLOWEST_SHRINK = 0.15  # of successive steps on one factor
_LARGEST_STEP_ON_OLD_FACTOR = 0.03
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 10.0, 1e-3, 1e16
_SETTLED = 0.1  # a fall in J
_BEND_CORRECTIONS = 4


@dataclass(frozen=True)
class Solution:
    state: Floats
    objective: float
    iterations: int
    factorisations: int
    converged: bool
    rival_state: Floats | None = None  # another minimum that fits about as well
    solver: str = "cholesky"


class Newton:
    def __init__(self, equations: Equations, *, with_curvature: bool = True) -> None:
        self._with_curvature = with_curvature
        self.equations = equations
        self.normal = NormalEquations(equations.sites.structure)
        self._here = equations.new_linearisation()
        self._trial = equations.new_linearisation()

    def minimise(
        self,
        scan: Scan,
        state: Floats,
        *,
        most_steps: int,
        keep_factor: bool = False,
        tolerance: float = TOLERANCE,
        damping: float = 0.0,
    ) -> Solution:
        equations, normal = self.equations, self.normal
        multipliers = Multipliers(scan)
        scan = multipliers.scan
        objective = equations.linearise(state, scan, self._here)
        must_factor = not (keep_factor and normal.is_factored and damping == 0)
        expected: Floats | None = None  # the residuals at the optimum, as far as they can be foreseen
        last_size, steps, factorisations, converged = np.inf, 0, 0, False
        while steps < most_steps and not converged and damping < _MOST_DAMPING and np.isfinite(objective):
            is_fresh = must_factor
            factorisations += is_fresh
            if must_factor and not self._factorise(scan, expected, damping):
                damping = max(10 * damping, _FIRST_DAMPING)
                continue
            step = normal.least_squares(self._here.jacobian, scan.weight, self._here.residual)
            size = float(np.abs(step).max())
            is_small = size < tolerance and damping == 0
            if not (is_fresh or is_small or size < _SLOWEST_SHRINK * last_size):
                expected, must_factor = self._expected_residual(step), True
                continue
            reached = self._take(scan, state, step, objective, may_correct=is_fresh)
            if reached is None:
                damping = max(10 * damping, _FIRST_DAMPING) if is_fresh else damping
                expected, must_factor = self._expected_residual(step) if is_fresh else expected, True
                steps += is_fresh
                continue

            must_factor = size > _LARGEST_STEP_ON_OLD_FACTOR or damping > 0
            if must_factor:
                expected = self._expected_residual(step)
            self._here, self._trial = self._trial, self._here
            # For a very accurate meter, even a step below the tolerance can be many sigmas.
            converged = is_small and objective - reached[1] < _SETTLED
            (state, objective), last_size, steps = reached, size, steps + 1
            damping = damping / 5 if damping > _LEAST_DAMPING else 0.0
            if size < NEAR and multipliers.update(self._here.residual):
                objective, last_size, converged = (
                    weighted_squares(scan.weight, self._here.residual),
                    np.inf,
                    False,
                )
        multipliers.withdraw(self._here.residual)
        objective = weighted_squares(scan.real_weight, self._here.residual) if len(scan.exact) else objective
        return Solution(state, objective, steps, factorisations, converged and multipliers.hold)

    def _expected_residual(self, step: Floats) -> Floats:
        return remainder(self.normal.structure.rows, self._here.jacobian, self._here.residual, step)

    def _factorise(self, scan: Scan, expected: Floats | None, damping: float) -> bool:
        """Newton's matrix where the residuals can be foreseen and it is definite, else Gauss-Newton's."""
        anchor = scan.gauge.anchor + damping if damping else scan.gauge.anchor
        if expected is not None and self._with_curvature:
            self.equations.assemble_newton(self._here, scan, expected, self.normal)
            if self.normal.factorise(anchor):
                return True
        self.normal.assemble(self._here.jacobian, scan.weight)
        return self.normal.factorise(anchor)

    def _take(
        self, scan: Scan, state: Floats, step: Floats, objective: float, *, may_correct: bool
    ) -> tuple[Floats, float] | None:
        """The new state and its J, or None where J rises.

        Strong meters make narrow, bent valleys, which a straight step leaves. Before giving it up, pull
        it back towards the residuals that it was meant to reach.
        """
        allowed = objective + 1e-9 * objective + 1e-7  # rounding noise in J
        state = state + step
        reached = self.equations.linearise(state, scan, self._trial)
        if reached > allowed and may_correct:
            meant = self._expected_residual(step)
            for _ in range(_BEND_CORRECTIONS):
                state += self.normal.least_squares(
                    self._here.jacobian, scan.weight, self._trial.residual - meant
                )
                before, reached = reached, self.equations.linearise(state, scan, self._trial)
                if not allowed < reached < before:
                    break
        return (state, reached) if reached <= allowed else None
