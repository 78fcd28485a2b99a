"""Least squares on a plan: exact readings at a nominal state, which is enough for every variance."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridlens.arrays import Complexes, Mask
from gridlens.errors import InputError
from gridlens.estimation.fit import Fit
from gridlens.estimation.newton import Solution
from gridlens.grid.network import Network
from gridlens.grid.powerflow import solve_power_flow
from gridlens.meters.accuracy import sigmas_for
from gridlens.meters.measurements import Measurements
from gridlens.meters.readings import exact_readings
from gridlens.observability.scope import Scope
from gridlens.pipeline.layout import Layout
from gridlens.pipeline.simulation import suitable_sigmas

_PLAUSIBLE_DEVIATION = 0.5  # per unit


@dataclass(frozen=True, eq=False)
class PlannedFit:
    """`fit.estimate_variance` also covers the rows that are not in use, where `scope.can_be_predicted`."""

    layout: Layout
    scope: Scope
    fit: Fit


def nominal_slots(network: Network) -> Complexes:
    """The operating point stored in the file; where there is none, the profile without load."""
    buses, topology = network.buses, network.topology
    is_plausible = np.abs(buses.stored_magnitude - 1) < _PLAUSIBLE_DEVIATION
    has_solution = (buses.stored_angle != buses.stored_angle[topology.reference][topology.island]).any()
    angle = buses.stored_angle + (0 if has_solution else topology.no_load_angle)
    return np.where(is_plausible, buses.stored_magnitude, 1) * np.exp(1j * angle) * topology.holds_voltage


def with_planned_sigmas(meters: Measurements) -> Measurements:
    """Where the table gives no sigma, the one that `simulate` would choose."""
    if not np.isnan(meters.sigma).any():
        return meters
    slots = nominal_slots(meters.network)
    with suppress(InputError):
        slots = solve_power_flow(meters.network)
    planned = sigmas_for(meters, exact_readings(meters, slots))
    planned = np.where(np.isnan(planned), suitable_sigmas(meters, slots), planned)
    return replace(meters, sigma=np.where(np.isnan(meters.sigma), planned, meters.sigma))


def planned_fit(meters: Measurements, available: Mask | None = None, live: Mask | None = None) -> PlannedFit:
    """`available` defaults to the meters that are present."""
    layout = Layout(with_planned_sigmas(meters), live=live)
    scope = layout.scope(meters.is_present if available is None else available)
    slots, solver = nominal_slots(meters.network), layout.solver
    scan = solver.scan(exact_readings(meters, slots) * meters.to_per_unit, scope.used, layout.gauge(scope))
    return PlannedFit(
        layout, scope, solver.fit_of(scan, Solution(solver.equations.state_of(slots), 0, 0, 0, True))
    )
