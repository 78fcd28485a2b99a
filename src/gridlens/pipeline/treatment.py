"""What is done about bad data, and the estimate that is left."""

from dataclasses import dataclass, field

import numpy as np

from gridlens import progress
from gridlens.arrays import Floats, Ints, Mask
from gridlens.baddata.findings import Blame, Finding, affected_buses, draw_findings, unexplained_finding
from gridlens.baddata.search import WILD, Explanation, Search
from gridlens.baddata.statistics import residual_limit
from gridlens.baddata.trial import Trial
from gridlens.observability.scope import Scope
from gridlens.pipeline.layout import Layout, ScanProblem
from gridlens.pipeline.options import Options
from gridlens.pipeline.plausibility import refuse_misread_table


@dataclass(frozen=True, eq=False)
class Outcome:
    layout: Layout
    options: Options
    scope: Scope  # before any meter was left out
    final: Trial
    limit: float
    findings: list[Finding] = field(default_factory=list)
    affected: dict[int, Ints] = field(default_factory=dict)  # by the position of an ambiguous finding
    is_explained: bool = True

    @property
    def dof(self) -> int:
        return int(np.count_nonzero(self.final.fit.used)) - self.scope.rank


def estimate_and_treat(layout: Layout, value: Floats, options: Options) -> Outcome:
    """`value` is in per unit, with NaN for a lost reading."""
    scope = layout.scope(~np.isnan(value))
    problem = ScanProblem(layout.solver, value, layout.gauge(scope))
    coverage, nobody = scope.coverage, np.zeros(len(value), dtype=bool)
    tested = np.count_nonzero(scope.used & ~layout.meters.is_virtual & ~coverage.is_critical)
    limit = options.threshold or residual_limit(options.false_alarm, int(tested))
    dof = int(np.count_nonzero(scope.used)) - scope.rank

    progress.stage("Estimating the state")
    if options.bad_data == "off":
        plain = Trial(problem.fit(scope.used), coverage, nobody)
        refuse_misread_table(problem, plain, limit, dof)
        return Outcome(layout, options, scope, plain, limit)

    explanation = Search(problem, coverage, limit, dof).run()
    refuse_misread_table(problem, explanation.trial, limit, dof, is_explained=explanation.is_clean)
    if not explanation.is_clean:
        plain = _leaving_out(nobody, explanation, problem, scope)
        findings = unexplained_finding(plain, limit) if plain.fit.has_covariance else []
        return Outcome(layout, options, scope, plain, limit, findings, is_explained=not findings)

    findings = draw_findings(explanation)
    left_out, abandoned = nobody.copy(), nobody.copy()
    for finding in findings if options.bad_data != "report" else []:
        if finding.blame != Blame.ONE_OF:
            left_out[finding.meters] = True
        elif abs(finding.normalized_residual) > WILD:
            abandoned[finding.meters] = True
    if abandoned.any():
        # One of them would wreck the estimate far and wide, and nothing says which. Do without them all.
        scope = layout.scope(scope.used & ~abandoned & ~left_out)
        problem = ScanProblem(layout.solver, value, layout.gauge(scope))
        left_out = (left_out | abandoned) & scope.can_be_predicted
        final = Trial(problem.fit(scope.used), scope.coverage, left_out)
    else:
        final = _leaving_out(left_out, explanation, problem, scope)
    affected = {
        position: affected_buses(
            explanation.trial if abandoned[finding.meters[0]] or not final.fit.has_covariance else final,
            finding,
        )
        for position, finding in enumerate(findings)
        if finding.blame == Blame.ONE_OF
    }
    return Outcome(layout, options, scope, final, limit, findings, affected)


def _leaving_out(left_out: Mask, explanation: Explanation, problem: ScanProblem, scope: Scope) -> Trial:
    known = explanation.trial
    if np.array_equal(left_out, known.left_out):
        return known
    used = scope.used & ~left_out
    start = known.fit.state if explanation.is_clean else None
    return Trial(problem.fit(used, start), scope.coverage.updated(used), left_out)
