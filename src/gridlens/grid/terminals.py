"""Every place where a current can be metered, as one row of a sparse matrix on the slots.

With n buses and b branches, terminal k < n is the injection at bus k, terminal n + k the from end of
branch k, and terminal n + b + k its to end. `admittance @ slots` is the current that enters the
network there.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridlens.arrays import Complexes, Ints, Mask
from gridlens.grid.elements import Branches, Buses
from gridlens.grid.topology import Topology
from gridlens.linalg.patterns import pattern_of


@dataclass(frozen=True, eq=False)
class Terminals:
    """The rows' common pattern. Each row holds its own node, even where the coefficient is zero."""

    start: Ints
    slot: Ints
    bus: Ints  # per terminal
    live_end: Mask  # per branch end, from ends first
    switch_sign: Ints  # per branch end: ±1 where its current is a slot, else 0
    _entry_of_term: Ints

    def coefficients(self, near: NDArray[Any], far: NDArray[Any], shunt: NDArray[Any]) -> NDArray[Any]:
        """The entries of all rows, for any model in which an injection is the sum of its branch ends.

        `near` and `far` give each end's coefficient on its own node and on the slot across the branch.
        """
        if not self.live_end.all():
            near, far = near[self.live_end], far[self.live_end]
        terms = np.concatenate([near, far, near, far, shunt])
        total = np.zeros(len(self.slot), dtype=terms.dtype)
        np.add.at(total, self._entry_of_term, terms)
        return total

    def matrix(self, coefficients: NDArray[Any]) -> sparse.csr_array:
        size = len(self.bus) - len(self.live_end)
        return sparse.csr_array((coefficients, self.slot, self.start), shape=(len(self.bus), size))

    def bus_totals(self, per_end: Complexes) -> Complexes:
        """A value for every terminal, from one for each branch end."""
        size = len(self.bus) - len(per_end)
        total = np.concatenate([np.zeros(size), np.where(self.live_end, per_end, 0)])
        np.add.at(total, self.bus[size:], total[size:])
        return total


def find_terminals(branches: Branches, topology: Topology) -> Terminals:
    size = len(topology.node)
    end_bus = np.concatenate([branches.from_bus, branches.to_bus])
    far_slot = topology.node[np.concatenate([branches.to_bus, branches.from_bus])]
    switch_slot = np.tile(topology.switch_slot, 2)
    far_slot = np.where(switch_slot >= 0, switch_slot, far_slot)
    switch_sign = np.repeat([1, -1], len(branches)) * (switch_slot >= 0)

    live_end = np.tile(topology.closed, 2)
    end_row, bus_row = size + np.flatnonzero(live_end), end_bus[live_end]
    near, far = topology.node[bus_row], far_slot[live_end]
    rows = np.concatenate([end_row, end_row, bus_row, bus_row, np.arange(size)])
    slots = np.concatenate([near, far, near, far, topology.node])
    bus = np.concatenate([np.arange(size), end_bus])
    start, slot, entry_of_term = pattern_of(rows, slots, (len(bus), size))
    return Terminals(start, slot, bus, live_end, switch_sign, entry_of_term)


def series_admittance(branches: Branches, topology: Topology) -> Complexes:
    """Per branch; zero for an open branch, and for a switch, whose current is an unknown of its own."""
    conducts = topology.closed & ~topology.is_switch
    return np.where(conducts, 1 / np.where(conducts, branches.impedance, 1), 0)


def admittances(buses: Buses, branches: Branches, topology: Topology, terminals: Terminals) -> Complexes:
    """The entries of the terminals' admittance matrix."""
    series = series_admittance(branches, topology)
    tap, shifts = branches.ratio.astype(complex), np.flatnonzero(branches.shift)
    tap[shifts] *= np.exp(1j * branches.shift[shifts])
    near = np.concatenate([(series + branches.from_shunt) / branches.ratio**2, series + branches.to_shunt])
    far = np.concatenate([-series / tap.conj(), -series / tap]) + terminals.switch_sign
    return terminals.coefficients(near, far, buses.shunt)
