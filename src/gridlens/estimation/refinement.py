"""AC readings in the terms of the linear model in ln V + jθ, for power and voltage sites.

That model is at its best for powers divided by the square of their own voltage.
"""

from gridlens.arrays import Complexes, Floats
from gridlens.estimation.kernels import SiteRows, site_current
from gridlens.linalg.jit import kernel
from gridlens.linalg.simd import item, pair, store_pair

_LOWEST, _HIGHEST = 0.8, 1.2  # per unit; these keep a wild reading from moving the mean


@kernel
def level_targets(rows: SiteRows, target: Floats, weight: Floats, offset: Floats, out: Floats) -> None:
    """Fill `out` with the linear model's targets, taking every voltage to be at the mean of those read."""
    total, count = 1.0, 1
    for site in range(rows.first_voltage, rows.first_current):
        if weight[site, 1] > 0:
            total, count = total + min(max(target[site, 1], _LOWEST), _HIGHEST), count + 1
        store_pair(out, site, 0.0, target[site, 1] - 1)
    scale = (count / total) ** 2
    for site in range(rows.first_voltage):
        (active, reactive), (idle_active, idle_reactive) = pair(target, site), pair(offset, site)
        store_pair(out, site, scale * active - idle_active, scale * reactive - idle_reactive)


@kernel
def relative_residuals(
    rows: SiteRows, state: Floats, phasors: Complexes, target: Floats, weight: Floats, residual: Floats
) -> float:
    """Fill `residual` with those of powers over V² and of magnitudes over V. Returns their J."""
    start, column, admittance, own_slot, _, first_voltage, first_current = rows
    objective = 0.0
    for site in range(first_current):
        own = item(own_slot, site)
        (first, second), scale = pair(target, site), 1 / item(state, 2 * own + 1)
        if site < first_voltage:
            power = (
                item(phasors, 3 * own) * site_current(start, column, admittance, phasors, site).conjugate()
            )
            first, second = (first - power.real) * scale**2, (second - power.imag) * scale**2
        else:
            first, second = 0.0, second * scale - 1
        store_pair(residual, site, first, second)
        objective += item(weight, 2 * site) * first**2 + item(weight, 2 * site + 1) * second**2
    return objective


@kernel
def advance(state: Floats, step: Floats) -> None:
    """Move `state` by a step in (θ, ln V)."""
    for slot in range(len(state)):
        (angle, magnitude), (turn, growth) = pair(state, slot), pair(step, slot)
        store_pair(state, slot, angle + turn, magnitude * (1 + growth))
