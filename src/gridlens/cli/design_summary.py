"""A design on one screen: the verdict, the steps, and the three criteria before and after."""

from typing import Any

from gridlens.cli import terminal
from gridlens.planning.design.result import Design
from gridlens.wording import count, listing

_MOST_STEPS_SHOWN = 20


def print_summary(design: Design, survives_loss: bool) -> None:
    goal = design.goal + ", also after the loss of any one PMU" * survives_loss
    goal += "" if design.party is None else f" for {design.party}"
    outcome = "met" if design.goal_met else "not met"
    terminal.heading(f"Goal {outcome}: {goal}. {_purchase(design)}", "green" if design.goal_met else "red")
    if design.reason:
        terminal.line(design.reason)
    if design.device == "pmu" and design.steps:
        terminal.line(_proof(design))
    if design.steps:
        terminal.line()
        _print_steps(design)
    for sender, kind in dict.fromkeys((row["from"], row["kind"]) for row in design.exchange):
        ids = (row["id"] for row in design.exchange if (row["from"], row["kind"]) == (sender, kind))
        terminal.line(f"From {sender}, {kind}: {listing(ids)}.")
    terminal.line()
    titles = (
        "unobservable buses",
        "critical meters",
        "redundancy index",
        "leverage points",
        "mean variance",
        "worst variance",
    )
    rows = zip(titles, _figures(design.before), _figures(design.after), strict=True)
    terminal.table(("", "before", "after"), rows, "<>>")


def _purchase(design: Design) -> str:
    parts = [count(len(design.added), "new reading")] * bool(design.added)
    parts += [f"{count(len(design.exchange), 'value')} from neighbours"] * bool(design.exchange)
    if not parts:
        return "Nothing needs adding." if design.goal_met else "Nothing was added."
    what = count(len(design.pmu_buses), "PMU") if design.device == "pmu" else " and ".join(parts)
    return f"Add {what}, at a cost of {design.cost:,.10g}."


def _proof(design: Design) -> str:
    if design.goal_met and design.proven:
        return "The optimum is proven: no choice of the allowed buses costs less."
    if design.goal_met:
        return (
            f"The optimum is not proven: it costs at least {design.lower_bound:,.10g}. "
            "A longer --time-budget may close the gap."
        )
    if design.proven:
        return "It is proven that no choice within these limits covers more buses."
    return "This plan is not proven to be the best within these limits."


def _print_steps(design: Design) -> None:
    steps = list(enumerate(design.steps, 1))
    if design.device == "pmu":
        header, align = ["PMU", "bus", "readings", "cost"], "><>>"
        rows = [[number, step["bus"], len(step["added"]), f"{step['cost']:,.10g}"] for number, step in steps]
    else:
        header = ["step", "added", "for", "cost", "left", "redundancy", "leverage", "mean var."]
        rows, align = [[number, *_step_cells(step)] for number, step in steps], "><<>>>>>"
    if len(rows) > _MOST_STEPS_SHOWN:
        rows[_MOST_STEPS_SHOWN - 2 : -1] = [["...", *[""] * (len(header) - 1)]]
    terminal.table(header, rows, align)
    if len(rows) < len(steps):
        terminal.item(f"For all {len(steps):,} rows, add --json.")


def _step_cells(step: dict[str, Any]) -> list[str]:
    left, points = (
        "-" if step[name] is None else f"{step[name]:,}" for name in ("weak_spots_left", "leverage_points")
    )
    variance = _variance(step["variance"] and step["variance"]["mean"])
    index = _index(step["redundancy_index_bounds"])
    return [
        listing(step["added"], 2),
        step["weak_spot"],
        f"{step['cost']:,.10g}",
        left,
        index,
        points,
        variance,
    ]


def _figures(criteria: dict[str, Any]) -> list[str]:
    """A variance over some of the buses would not compare with one over all."""
    variances = (criteria["variance"][name] if criteria["observable"] else None for name in ("mean", "worst"))
    return [
        f"{len(criteria['unobservable_buses']):,}",
        f"{len(criteria['critical']):,}",
        _index(criteria["redundancy_index_bounds"]),
        f"{len(criteria['leverage_points']):,}",
        *map(_variance, variances),
    ]


def _index(bounds: dict[str, float | None] | None) -> str:
    if bounds is None or bounds["lower"] is None:
        return "-"
    return " to ".join(dict.fromkeys(f"{bounds[name]:.2f}" for name in ("lower", "upper")))


def _variance(variance: float | None) -> str:
    return "-" if variance is None else f"{variance:.2e}"
