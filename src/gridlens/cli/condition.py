"""`gridlens condition`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import gridlens
from gridlens.cli import options, terminal
from gridlens.wording import listing

_PICTURES = (".png", ".svg", ".pdf")
_CAUSES = {
    "weight_ratio": "weight ratio",
    "injections": "injections",
    "short_branches": "short branches",
    "reference_bus": "reference bus",
}
_COLUMNS_PER_DIGIT = 3


class Block(StrEnum):
    ALL = "all"
    ANGLE = "angle"


def condition(
    network: options.NetworkArgument,
    meters: options.MetersArgument = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Write the result (.json), or the sweep's plot (.png, .svg, .pdf).",
        ),
    ] = None,
    flat: Annotated[
        bool, typer.Option("--flat", help="At the flat profile, not at the solution. Needs no readings.")
    ] = False,
    block: Annotated[
        Block, typer.Option(help="angle: the angle block alone, which needs no voltage meter.")
    ] = Block.ALL,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Vary the ratio of the PMUs' weights to SCADA's.")
    ] = False,
    pmu_currents: options.PmuCurrentsOption = options.PmuCurrents.RECTANGULAR,
    zero_injection: options.ZeroInjectionOption = options.ZeroInjection.OFF,
    accuracy: options.AccuracyOption = options.Accuracy.NORMAL,
    load_positive: options.LoadPositiveOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure the gain matrix's condition number, its causes, and what each remedy would give."""
    with terminal.working():
        from gridlens.io.output import check_destinations, check_suffix, json_bytes, write_files

        check_destinations([output] if output else [], [network, meters])
        suffix = check_suffix(output, (".json", *_PICTURES) if sweep else (".json",)) if output else None
        grid = gridlens.read_network(network)
        document = gridlens.condition(
            grid,
            gridlens.read_measurements(meters, grid, accuracy=accuracy.value, load_positive=load_positive),
            flat=flat,
            block=block.value,
            sweep=sweep,
            pmu_currents=pmu_currents.value,
            zero_injection=zero_injection.value,
        )
        if output and suffix in _PICTURES:
            from gridlens.report.plots import sweep_plot

            write_files({output: sweep_plot(document["sweep"] or [], suffix[1:])})
        elif output:
            write_files({output: json_bytes(document)})
    if as_json:
        terminal.print_json(document)
    else:
        _print_summary(document)
        if output or document["sweep"]:
            terminal.line(f"Wrote {output}." if output else "For this plot as a picture, add -o sweep.png.")
    terminal.warn(document["warnings"])
    if document["condition_number"] is None:
        raise typer.Exit(terminal.INCOMPLETE)


def _print_summary(document: dict[str, Any]) -> None:
    if document["condition_number"] is None:
        terminal.heading("There is no condition number to give.", "red")
        return
    digits = document["digits_lost"]
    verdict, colour = (
        ("Well conditioned", "green")
        if digits < 8
        else ("Poorly conditioned", "yellow")
        if digits < 13
        else ("Ill-conditioned", "red")
    )
    terminal.heading(f"{verdict}: the normal equations can cost {digits:.1f} of their 16 digits.", colour)
    where = "the flat profile" if document["at"] == "flat" else "the solution"
    matrix = "the gain matrix" + ("'s angle block" if document["block"] == "angle" else "")
    terminal.line(
        f"1-norm condition number of {matrix} at {where}: {document['condition_number']:,.6g} "
        f"({'exact' if document['exact'] else 'estimated'})."
    )
    terminal.line()
    terminal.heading("Causes, by the factor that each adds")
    rows = []
    for cause in document["causes"]:
        names = [*cause["meters"], *cause["branches"], *cause["buses"]][:4]
        more = f" and {cause['count'] - len(names):,} more" if cause["count"] > len(names) else ""
        rows.append(
            (
                _CAUSES[cause["cause"]],
                f"×{cause['factor']:.3g}",
                listing(names) + more if cause["factor"] > 1 else "",
            )
        )
    terminal.table(("cause", "factor", "at fault"), rows, "<><")
    terminal.line()
    terminal.heading("Remedies")
    terminal.table(
        ("would give", "remedy"),
        ((_figure(each["condition_number"]), each["advice"]) for each in document["remedies"]),
        "><",
    )
    if document["sweep"]:
        terminal.line()
        terminal.heading("Condition number against the weight ratio")
        header = ("PMU ÷ SCADA", "rectangular (r)", "as voltages (v)", "on a logarithmic scale")
        terminal.table(header, map(_sweep_row, document["sweep"]), ">>><")


def _sweep_row(point: dict[str, Any]) -> tuple[str, ...]:
    marks: dict[int, str] = {}
    for name in ("rectangular", "voltages"):
        if point[name] is not None:
            column = round(_COLUMNS_PER_DIGIT * math.log10(point[name]))
            marks[column] = "*" if column in marks else name[0]
    plot = "".join(marks.get(column, "·") for column in range(max(marks, default=-1) + 1))
    return f"{point['weight_ratio']:.0e}", _figure(point["rectangular"]), _figure(point["voltages"]), plot


def _figure(value: float | None) -> str:
    return "singular" if value is None else f"{value:.3g}"
