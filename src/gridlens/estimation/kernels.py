"""The measurement equations and their derivatives, compiled.

The state has shape (slots, 2). For a voltage it is (angle, magnitude); for a switch current it is
(imaginary, real). Each site has two channels, so each entry of the Jacobian is a 2×2 block.
"""

import math
from typing import NamedTuple

import numpy as np

from gridlens.arrays import Complexes, Floats, Ints, Mask
from gridlens.linalg.jit import inlined, kernel
from gridlens.linalg.simd import add_product, block, item, load, store, transposed
from gridlens.linalg.symbolic import RowPattern

# Below this a current has no direction, and its magnitude and angle have no derivative.
_NO_CURRENT = 1e-12
_TURN = 2 * math.pi


class SiteRows(NamedTuple):
    """Site s draws the current Σ admittance[e]·slot[column[e]] over e in start[s]:start[s + 1].

    Power sites come first, then voltage sites from `first_voltage`, then currents from `first_current`.
    """

    start: Ints
    column: Ints
    admittance: Complexes
    own_slot: Ints
    holds_voltage: Mask
    first_voltage: int
    first_current: int


@kernel
def find_phasors(state: Floats, holds_voltage: Mask, phasors: Complexes) -> None:
    """Fill `phasors`, of shape (slots, 3), with each slot's value and its two derivatives."""
    for slot in range(len(state)):
        first, second = state[slot, 0], state[slot, 1]
        if holds_voltage[slot]:
            cosine, sine = math.cos(first), math.sin(first)
            phasors[slot, 0] = complex(second * cosine, second * sine)
            phasors[slot, 1] = complex(-second * sine, second * cosine)
            phasors[slot, 2] = complex(cosine, sine)
        else:
            phasors[slot, 0] = complex(second, first)
            phasors[slot, 1] = 1j
            phasors[slot, 2] = 1.0


@inlined
def _current(start: Ints, column: Ints, admittance: Complexes, phasors: Complexes, site: int) -> complex:
    total = 0j
    for entry in range(item(start, site), item(start, site + 1)):
        total += item(admittance, entry) * item(phasors, 3 * item(column, entry))
    return total


@kernel
def linearise_powers(
    rows: SiteRows, phasors: Complexes, target: Floats, residual: Floats, jacobian: Floats
) -> None:
    """S = V·conj(I), so dS = V·conj(dI), plus dV·conj(I) at the site's own slot."""
    start, column, admittance, own_slot, _, first_voltage, _ = rows
    for site in range(first_voltage):
        own = item(own_slot, site)
        voltage = item(phasors, 3 * own)
        current = _current(start, column, admittance, phasors, site).conjugate()
        power = voltage * current
        residual[site, 0] = target[site, 0] - power.real
        residual[site, 1] = target[site, 1] - power.imag
        for entry in range(item(start, site), item(start, site + 1)):
            slot = item(column, entry)
            reach = voltage * item(admittance, entry).conjugate()
            by_angle, by_magnitude = item(phasors, 3 * slot + 1), item(phasors, 3 * slot + 2)
            at_own = current * (1.0 if slot == own else 0.0)
            first = reach * by_angle.conjugate() + at_own * by_angle
            second = reach * by_magnitude.conjugate() + at_own * by_magnitude
            store(jacobian, entry, block(first.real, second.real, first.imag, second.imag))


@kernel
def power_gradient(
    rows: SiteRows, phasors: Complexes, target: Floats, weight: Floats, residual: Floats, gradient: Floats
) -> None:
    """Overwrite the power sites' residuals, and `gradient` with their HᵀW·residual, without forming H.

    With c = pull_P + j·pull_Q, a site adds Re(conj(c)·dS) = Re(conj(c·I)·dV + c·conj(V)·dI). These are
    summed as one complex force on each slot, and only that sum is taken to the slot's two unknowns.
    """
    start, column, admittance, own_slot, _, first_voltage, _ = rows
    force = np.zeros(len(gradient), np.complex128)
    for site in range(first_voltage):
        own = np.uint32(item(own_slot, site))  # unsigned, which spares the test for a negative index
        voltage = item(phasors, 3 * own)
        current = _current(start, column, admittance, phasors, site)
        power = voltage * current.conjugate()
        active, reactive = target[site, 0] - power.real, target[site, 1] - power.imag
        residual[site, 0], residual[site, 1] = active, reactive
        pull = complex(weight[site, 0] * active, weight[site, 1] * reactive)
        force[own] += (pull * current).conjugate()
        on_current = pull * voltage.conjugate()
        for entry in range(item(start, site), item(start, site + 1)):
            force[np.uint32(item(column, entry))] += on_current * item(admittance, entry)
    for slot in range(len(gradient)):
        gradient[slot, 0] = (force[slot] * phasors[slot, 1]).real
        gradient[slot, 1] = (force[slot] * phasors[slot, 2]).real


@kernel
def linearise_voltages(
    rows: SiteRows, state: Floats, target: Floats, residual: Floats, jacobian: Floats
) -> None:
    for site in range(rows.first_voltage, rows.first_current):
        own = rows.own_slot[site]
        gap = target[site, 0] - state[own, 0]
        residual[site, 0] = gap - _TURN * math.floor(gap / _TURN + 0.5)
        residual[site, 1] = target[site, 1] - state[own, 1]
        store(jacobian, rows.start[site], block(1.0, 0.0, 0.0, 1.0))


@kernel
def linearise_currents(
    rows: SiteRows,
    phasors: Complexes,
    projection: Complexes,
    target: Floats,
    residual: Floats,
    jacobian: Floats,
) -> None:
    """A channel reads Re(projection·I). Where its projection is zero, it reads I's angle or magnitude."""
    start, column, admittance, _, _, _, first_current = rows
    for site in range(first_current, len(start) - 1):
        current = _current(start, column, admittance, phasors, site)
        size = abs(current)
        across, along = projection[site - first_current, 0], projection[site - first_current, 1]
        residual[site, 0] = target[site, 0] - (across * current).real
        residual[site, 1] = target[site, 1] - (along * current).real
        if across == 0 and size > _NO_CURRENT:
            across = -1j / current
            gap = target[site, 0] - math.atan2(current.imag, current.real)
            residual[site, 0] = gap - _TURN * math.floor(gap / _TURN + 0.5)
        elif across == 0:
            residual[site, 0] = 0.0
        if along == 0 and size > _NO_CURRENT:
            along = current.conjugate() / size
            residual[site, 1] = target[site, 1] - size
        for entry in range(start[site], start[site + 1]):
            first = admittance[entry] * phasors[column[entry], 1]
            second = admittance[entry] * phasors[column[entry], 2]
            top, bottom = (across * first).real, (along * first).real
            store(jacobian, entry, block(top, (across * second).real, bottom, (along * second).real))


@kernel
def weighted_squares(weight: Floats, residual: Floats) -> float:
    first = second = 0.0
    for site in range(len(weight)):
        first += weight[site, 0] * residual[site, 0] ** 2
        second += weight[site, 1] * residual[site, 1] ** 2
    return first + second


@kernel
def subtract_curvature(
    rows: SiteRows, pattern: RowPattern, phasors: Complexes, jacobian: Floats, pull: Floats, gain: Floats
) -> None:
    """gain −= Σ pull·∇²h over the power sites, which turns Gauss-Newton's matrix into Newton's.

    With c = pull_P − j·pull_Q, the sum is Re(c·V·conj(I)). Its second derivative has a part in which V and
    I each move once, and a part from the bend of polar coordinates, which the first derivative gives.
    """
    start, column, admittance, own_slot, holds_voltage, first_voltage, _ = rows
    identity = block(1.0, 0.0, 0.0, 1.0)
    for site in range(first_voltage):
        first, length, own = start[site], start[site + 1] - start[site], 0
        while column[first + own] != own_slot[site]:
            own += 1
        factor = -complex(pull[site, 0], -pull[site, 1])
        own_angle, own_magnitude = factor * phasors[own_slot[site], 1], factor * phasors[own_slot[site], 2]
        for other in range(length):
            entry = first + other
            by_angle = (admittance[entry] * phasors[column[entry], 1]).conjugate()
            by_magnitude = (admittance[entry] * phasors[column[entry], 2]).conjugate()
            top_left, top_right = (by_angle * own_angle).real, (by_angle * own_magnitude).real
            cross = block(
                top_left, top_right, (by_magnitude * own_angle).real, (by_magnitude * own_magnitude).real
            )
            place = pattern.target[pattern.target_start[site] + _pair_number(own, other, length)]
            if other >= own:
                store(gain, place, add_product(load(gain, place), cross, identity))
            if other <= own:
                store(gain, place, add_product(load(gain, place), transposed(cross), identity))

            if holds_voltage[column[entry]]:
                magnitude = (phasors[column[entry], 0] * phasors[column[entry], 2].conjugate()).real
                along = pull[site, 0] * jacobian[entry, 0, 1] + pull[site, 1] * jacobian[entry, 1, 1]
                turn = (
                    pull[site, 0] * jacobian[entry, 0, 0] + pull[site, 1] * jacobian[entry, 1, 0]
                ) / magnitude
                place = pattern.target[pattern.target_start[site] + _pair_number(other, other, length)]
                store(
                    gain,
                    place,
                    add_product(load(gain, place), block(magnitude * along, -turn, -turn, 0.0), identity),
                )


@inlined
def _pair_number(one: int, other: int, length: int) -> int:
    """The place of a pair of a row's entries among its targets."""
    low, high = min(one, other), max(one, other)
    return low * length - low * (low - 1) // 2 + high - low
