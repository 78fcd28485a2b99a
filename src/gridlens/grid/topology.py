"""How buses hang together: islands, their references, and nodes fused by closed switches.

A branch with next to no impedance is a switch. Its admittance would ruin the equations, so the buses
that it joins become one *node*, with one voltage. Each bus still has one complex unknown, its *slot*:
the voltage at the node's first bus, and at every other bus the current in the switch that leads to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridlens.arrays import Floats, Ints, Mask, freeze_arrays
from gridlens.grid.elements import Branches, Buses

# A switch has at most this share of the typical branch's impedance, whatever the power base.
_SWITCH_SHARE = 1e-6
_LARGEST_SWITCH_IMPEDANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Topology:
    closed: Mask  # branches in service between buses in service
    is_switch: Mask
    switch_slot: Ints  # per branch, the slot of its current; −1 unless it is a switch of the spanning forest
    in_switch_loop: Mask  # switches among which a current can circle unseen
    node: Ints  # per bus, the slot of its voltage
    island: Ints  # per bus
    reference: Ints  # per island, the bus whose angle is given
    supplied: Mask  # per island: whether the file alone suggests that it is live
    no_load_angle: Floats  # per bus, what phase shifts alone put between it and its reference

    def __post_init__(self) -> None:
        freeze_arrays(self)

    @property
    def holds_voltage(self) -> Mask:
        """Per slot: a voltage, not a switch current."""
        return self.node == np.arange(len(self.node))


def components(size: int, one_end: Ints, other_end: Ints) -> Ints:
    """The connected component of each vertex, numbered from 0 in order of first appearance."""
    return csgraph.connected_components(_graph(size, one_end, other_end), directed=False)[1].astype(np.int64)


def find_topology(buses: Buses, branches: Branches) -> Topology:
    size, from_bus, to_bus = len(buses), branches.from_bus, branches.to_bus
    closed = branches.in_service & buses.in_service[from_bus] & buses.in_service[to_bus]
    island = components(size, from_bus[closed], to_bus[closed])
    reference = _references(buses, island)
    has_source = np.bincount(island, (buses.has_source | buses.is_slack) & buses.in_service) > 0
    is_connected = np.bincount(island) > 1
    supplied = has_source & (is_connected | buses.is_slack[reference])

    is_switch = closed & _is_switch(branches)
    group = components(size, from_bus[is_switch], to_bus[is_switch])
    first_bus = np.unique(group, return_index=True)[1]
    switch_slot = np.full(len(branches), -1)
    reached, parent, via = spanning_forest(branches, is_switch, first_bus, size)
    switch_slot[via[reached]] = reached
    in_loop = _switch_loops(branches, is_switch & (switch_slot < 0), reached, parent, via)

    no_load_angle = _no_load_angles(branches, closed, reference, size)
    node = first_bus[group]
    return Topology(closed, is_switch, switch_slot, in_loop, node, island, reference, supplied, no_load_angle)


def spanning_forest(branches: Branches, usable: Mask, roots: Ints, size: int) -> tuple[Ints, Ints, Ints]:
    """Breadth first from `roots`: the other buses as they are reached, and per bus its parent and branch."""
    chosen = np.flatnonzero(usable)
    from_bus, to_bus = branches.from_bus[chosen], branches.to_bus[chosen]
    above_all = np.full(len(roots), size)
    graph = _graph(size + 1, np.concatenate([from_bus, above_all]), np.concatenate([to_bus, roots]))
    order, parent = csgraph.breadth_first_order(graph, size, directed=False)
    via = np.full(size, -1)
    for near, far in ((from_bus, to_bus), (to_bus, from_bus)):
        leads_down = parent[far] == near
        via[far[leads_down]] = chosen[leads_down]
    return order[1 + len(roots) :], parent[:size], via


def _graph(size: int, one_end: Ints, other_end: Ints) -> sparse.csr_array:
    ends = (one_end.astype(np.int32), other_end.astype(np.int32))
    return sparse.csr_array((np.ones(len(one_end)), ends), shape=(size, size))


def _is_switch(branches: Branches) -> Mask:
    size = np.abs(branches.impedance)
    lines = size[size > _LARGEST_SWITCH_IMPEDANCE]
    limit = min(_SWITCH_SHARE * float(np.median(lines)), _LARGEST_SWITCH_IMPEDANCE) if len(lines) else 0.0
    return (size <= limit) & (branches.ratio == 1) & (branches.shift == 0)


def _references(buses: Buses, island: Ints) -> Ints:
    """Each island's first slack bus, or else its largest source, or else its first bus."""
    size_of_source = np.where(buses.has_source & ~buses.is_slack, np.abs(buses.generation), -1.0)
    order = np.lexsort((-size_of_source, ~buses.is_slack, island))
    return order[np.unique(island[order], return_index=True)[1]]


def _switch_loops(branches: Branches, closes_loop: Mask, reached: Ints, parent: Ints, via: Ints) -> Mask:
    in_loop = closes_loop.copy()
    turn = np.full(len(parent), -1)
    turn[reached] = np.arange(len(reached))
    for branch in np.flatnonzero(closes_loop):
        one, other = branches.from_bus[branch], branches.to_bus[branch]
        while one != other:
            if turn[one] < turn[other]:
                one, other = other, one
            in_loop[via[one]] = True
            one = parent[one]
    return in_loop


def _no_load_angles(branches: Branches, closed: Mask, reference: Ints, size: int) -> Floats:
    if not branches.shift[closed].any():
        return np.zeros(size)
    reached, parent, via = spanning_forest(branches, closed, reference, size)
    angle = np.zeros(size)
    angle[reached] = branches.shift[via[reached]] * np.where(branches.to_bus[via[reached]] == reached, -1, 1)
    above = np.arange(size)
    above[reached] = parent[reached]
    while (above != above[above]).any():  # pointer jumping sums each path in logarithmic time
        angle += angle[above]
        above = above[above]
    return angle
