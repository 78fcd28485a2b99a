"""Choosing many suspects from one fit."""

import numpy as np

from gridlens.arrays import Ints
from gridlens.baddata.trial import Trial

_MOST_FLAGGED = 20_000
_MOST_CHOSEN = 256
_LEAST_SHARE_LEFT = 1e-3  # of a meter's sensitivity; with less, it has all but become critical


def choose_suspects(trial: Trial, limit: float, share_of_largest: float) -> Ints:
    """Take the largest normalized residual, work out what the others would be without it, and repeat.

    That is a pivoted Cholesky factorisation of the flagged meters' residual covariance, at one solve per
    suspect. It is linear, so it stops at `share_of_largest` of the first residual, below which the traces
    of a large error would pass for errors of their own.
    """
    fit, residuals = trial.fit, trial.residuals
    flagged = np.flatnonzero(residuals.exceeds(limit) & fit.used)
    if len(flagged) == 0:
        return flagged
    flagged = flagged[np.argsort(-np.abs(residuals.normalized[flagged]))[:_MOST_FLAGGED]]
    limit = max(limit, share_of_largest * abs(residuals.normalized[flagged[0]]))
    residual, sensitivity = residuals.residual[flagged], residuals.sensitivity[flagged]
    least = _LEAST_SHARE_LEFT * sensitivity
    critical_set = trial.coverage.critical_set[flagged]
    is_open = np.ones(len(flagged), dtype=bool)
    columns = np.empty((min(_MOST_CHOSEN, len(flagged)), len(flagged)))
    chosen: list[int] = []
    while len(chosen) < len(columns):
        is_open &= sensitivity > least
        size = np.where(is_open, residual**2 / np.maximum(sensitivity, least), 0)
        pick = int(size.argmax())
        if size[pick] <= limit**2:
            break
        column = -fit.response(flagged, fit.influence(flagged[pick]))
        column[pick] += 1
        column -= columns[: len(chosen), pick] @ columns[: len(chosen)]
        column /= np.sqrt(sensitivity[pick])
        residual -= column * (residual[pick] / np.sqrt(sensitivity[pick]))
        sensitivity -= column**2
        is_open[pick] = False
        is_open &= (critical_set < 0) | (critical_set != critical_set[pick])
        columns[len(chosen)] = column
        chosen.append(pick)
    return flagged[chosen]
