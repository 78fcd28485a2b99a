"""Suspects that crowd around one branch or bus, where the model is a likelier culprit than the meters."""

from dataclasses import dataclass

import numpy as np

from gridlens.arrays import Floats, Ints, groups
from gridlens.baddata.neighbourhood import neighbourhood
from gridlens.baddata.rivals import MARGIN
from gridlens.baddata.trial import Trial
from gridlens.grid.topology import components
from gridlens.meters.kinds import Family

_CROWD_AT_BRANCH, _CROWD_AT_BUS = 3, 6
_LARGEST_CROWD = 60
_NONLINEAR_SHARE = 0.01  # of the drop in J, which a linear picture of a wrong branch may miss


@dataclass(frozen=True)
class Crowd:
    meters: Ints
    branches: Ints  # any one of them would explain the meters; empty for a crowd at a bus
    bus: int | None = None


def find_crowds(trial: Trial) -> list[Crowd]:
    meters = trial.coverage.meters
    crowds = []
    for group in _nearby_suspects(trial):
        while _CROWD_AT_BRANCH <= len(group) <= _LARGEST_CROWD and (crowd := _branch_crowd(trial, group)):
            crowds.append(crowd)
            group = np.setdiff1d(group, crowd.meters)
        for together in groups(meters.bus[group]):
            if len(together) >= _CROWD_AT_BUS:
                crowds.append(
                    Crowd(group[together], np.empty(0, dtype=np.int64), int(meters.bus[group[together[0]]]))
                )
    return crowds


def _nearby_suspects(trial: Trial) -> list[Ints]:
    """Groups of suspects that stand at the same bus, or up to two branches apart."""
    meters, suspects = trial.coverage.meters, trial.suspects
    if len(suspects) < _CROWD_AT_BRANCH:
        return []
    branches = meters.network.branches
    has_suspect = np.bincount(meters.bus[suspects], minlength=len(meters.network.buses)) > 0
    touching = has_suspect[branches.from_bus] | has_suspect[branches.to_bus]
    label = components(len(has_suspect), branches.from_bus[touching], branches.to_bus[touching])
    return [
        suspects[group] for group in groups(label[meters.bus[suspects]]) if len(group) >= _CROWD_AT_BRANCH
    ]


def _branch_crowd(trial: Trial, group: Ints) -> Crowd | None:
    """The most suspects that one branch explains, if the model has the flow through it wrong."""
    meters = trial.coverage.meters
    network = meters.network
    branches, size = network.branches, len(network.buses)
    near = np.flatnonzero(
        np.isin(branches.from_bus, meters.bus[group]) | np.isin(branches.to_bus, meters.bus[group])
    )
    ends = np.concatenate(
        [branches.from_bus[near], branches.to_bus[near], size + near, size + len(branches) + near]
    )
    others = np.flatnonzero(
        trial.fit.used & (meters.family != Family.VOLTAGE) & np.isin(meters.terminal, ends)
    )
    local = neighbourhood(trial, group, others)
    own = np.arange(len(group))
    drop = local.drop_in_objective(own)
    to_match = drop * (1 - _NONLINEAR_SHARE) - MARGIN - len(group)

    explained: dict[int, Ints] = {}
    for branch in near.tolist():
        pattern = _flow_error_pattern(trial, local.meters, branch)
        if not pattern.any():
            continue
        # Keep only the suspects that are still needed beside the branch.
        needed = list(range(len(group)))
        columns = np.hstack([pattern, np.eye(len(local.meters), len(group))])
        for suspect in np.argsort(~pattern[own].any(axis=1), kind="stable").tolist():
            rest = [
                *range(pattern.shape[1]),
                *(pattern.shape[1] + kept for kept in needed if kept != suspect),
            ]
            if _drop(local.covariance, local.residual, columns[:, rest]) >= to_match:
                needed.remove(suspect)
        freed = np.setdiff1d(own, needed)
        # A suspect that matters little beside a huge error would pass for explained without this.
        if len(freed) >= _CROWD_AT_BRANCH and np.count_nonzero(pattern[freed].any(axis=1)) >= 2:
            explained[branch] = freed
    if not explained:
        return None
    most = max(explained.values(), key=len)
    return Crowd(
        group[most], np.array([branch for branch, freed in explained.items() if np.array_equal(freed, most)])
    )


def _flow_error_pattern(trial: Trial, chosen: Ints, branch: int) -> Floats:
    """How these meters would see an error in the branch's P flow, its Q flow, and its reactive loss."""
    meters, fit = trial.coverage.meters, trial.fit
    network = meters.network
    size, terminal = len(network.buses), meters.terminal[chosen]
    at_from = (terminal == size + branch) | (terminal == network.branches.from_bus[branch])
    at_to = (terminal == size + len(network.branches) + branch) | (
        terminal == network.branches.to_bus[branch]
    )
    through, is_power = at_from * 1.0 - at_to, meters.family[chosen] == Family.POWER
    is_p, is_q = is_power & (meters.channel[chosen] == 0), is_power & (meters.channel[chosen] == 1)
    return (
        np.column_stack([through * is_p, through * is_q, (at_from | at_to) * is_q]) / fit.sigma[chosen, None]
    )


def _drop(covariance: Floats, residual: Floats, patterns: Floats) -> float:
    """How far J falls when errors of these patterns are free."""
    seen = patterns.T @ covariance @ patterns
    scale = 1 / np.sqrt(np.maximum(np.diag(seen), 1e-12 * (patterns**2).sum(axis=0)) + 1e-300)
    pull = scale * (patterns.T @ residual)
    return float(pull @ np.linalg.pinv(seen * np.outer(scale, scale), rcond=1e-8, hermitian=True) @ pull)
