"""What is done about bad data, and the estimate that is left."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridlens import progress
from gridlens.arrays import Floats, Ints, Mask
from gridlens.baddata.findings import Blame, Finding, affected_buses, draw_findings, unexplained_finding
from gridlens.baddata.search import WILD, Explanation, Search
from gridlens.baddata.statistics import excess_noise, residual_limit
from gridlens.baddata.trial import Trial
from gridlens.meters.service import reads_no_voltage
from gridlens.observability.scope import Scope
from gridlens.pipeline.layout import Layout, ScanProblem
from gridlens.pipeline.options import Options
from gridlens.pipeline.plausibility import refuse_misread_table
from gridlens.pipeline.statuses import StatusDoubt, find_status_doubt

_MOST_RESCALINGS = 3


@dataclass(frozen=True, eq=False)
class Outcome:
    layout: Layout
    options: Options
    scope: Scope  # before any single meter was left out
    final: Trial  # the least-squares fit that the statistics come from
    limit: float
    findings: list[Finding] = field(default_factory=list)
    affected: dict[int, Ints] = field(default_factory=dict)  # by the position of an ambiguous finding
    noise: float = 1.0  # how many times their sigmas the readings scatter, where that is clearly more
    status_doubt: StatusDoubt | None = None

    @property
    def dof(self) -> int:
        return int(np.count_nonzero(self.final.fit.used)) - self.scope.rank


def estimate_and_treat(
    layout: Layout, value: Floats, options: Options, last_state: Floats | None = None
) -> Outcome:
    """`value` is in per unit, with NaN for a lost reading. `last_state` is a start in the same gauge."""
    scope = _scope_without_dead_voltmeters(layout, value)
    problem = ScanProblem(layout.solver, value, layout.gauge(scope), last_state)
    coverage, nobody = scope.coverage, np.zeros(len(value), dtype=bool)
    tested = np.count_nonzero(scope.used & ~layout.meters.is_virtual & ~coverage.is_critical)
    limit = options.threshold or residual_limit(options.false_alarm, int(tested))
    dof = int(np.count_nonzero(scope.used)) - scope.rank

    progress.stage("Estimating the state")
    if options.bad_data == "off":
        plain = Trial(problem.fit(scope.used), coverage, nobody)
        refuse_misread_table(problem, plain, limit, dof)
        return Outcome(layout, options, scope, plain, limit)

    explanation = Search(problem, coverage, limit, dof).run(is_warm=last_state is not None)
    refuse_misread_table(problem, explanation.trial, limit, dof, is_explained=explanation.is_clean)
    noise = 1.0
    for _ in range(0 if options.threshold else _MOST_RESCALINGS):
        # The tail of excess noise would pass for gross errors. Leaving it out also hides part of the excess.
        measured = excess_noise(explanation.trial.residuals.normalized)
        if measured <= 1.05 * noise:
            break
        explanation, noise = Search(problem, coverage, limit, dof, measured).run(), measured
    if explanation.is_clean:
        findings, clean = draw_findings(explanation), explanation.trial
        outcome = Outcome(layout, options, scope, explanation.trial, noise * limit, findings, noise=noise)
        outcome = _treated(outcome, explanation, problem)
    else:
        plain, clean = _leaving_out(nobody, explanation, problem, scope), None
        findings = unexplained_finding(plain, noise * limit)
        outcome = Outcome(layout, options, scope, plain, noise * limit, findings, noise=noise)
    return replace(outcome, status_doubt=find_status_doubt(layout, outcome.final, clean, findings, limit))


def _scope_without_dead_voltmeters(layout: Layout, value: Floats) -> Scope:
    """Where only readings of zero tell a live part's voltage, that part is blind.

    Elsewhere they are bad data.
    """
    available = ~np.isnan(value)
    is_dead = reads_no_voltage(layout.meters, value) & layout.usable
    if is_dead.any():
        is_blind = ~layout.scope(available & ~is_dead).magnitude_is_known
        available &= ~(is_dead & is_blind[layout.meters.bus])
    return layout.scope(available)


def _treated(outcome: Outcome, explanation: Explanation, problem: ScanProblem) -> Outcome:
    """A corrected reading is just what the others predict, so correcting and removing give one estimate."""
    layout, scope = outcome.layout, outcome.scope
    left_out, abandoned = np.zeros((2, len(scope.used)), dtype=bool)
    for finding in outcome.findings if outcome.options.bad_data != "report" else []:
        if finding.blame != Blame.ONE_OF:
            left_out[finding.meters] = True
        elif abs(finding.normalized_residual) > WILD:
            abandoned[finding.meters] = True
    if abandoned.any():
        # One of them would wreck the estimate far and wide, and nothing says which. Do without them all.
        scope = layout.scope(scope.used & ~abandoned & ~left_out)
        fit = ScanProblem(layout.solver, problem.value, layout.gauge(scope)).fit(scope.used)
        final = Trial(fit, scope.coverage, (left_out | abandoned) & scope.can_be_predicted)
    else:
        final = _leaving_out(left_out, explanation, problem, scope)
    holds_them = final.fit.has_covariance and not abandoned.any()
    affected = {
        position: affected_buses(final if holds_them else explanation.trial, finding)
        for position, finding in enumerate(outcome.findings)
        if finding.blame == Blame.ONE_OF
    }
    return replace(outcome, scope=scope, final=final, affected=affected)


def _leaving_out(left_out: Mask, explanation: Explanation, problem: ScanProblem, scope: Scope) -> Trial:
    known = explanation.trial
    if np.array_equal(left_out, known.left_out):
        return known
    used = scope.used & ~left_out
    start = known.fit.state if explanation.is_clean else None
    return Trial(problem.fit(used, start), scope.coverage.updated(used), left_out)
