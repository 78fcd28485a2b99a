"""`gridlens simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gridlens
from gridlens.cli import options, terminal
from gridlens.wording import count

_MOST_ERRORS_SHOWN = 20


def simulate(
    network: options.NetworkArgument,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="FILE", help="The scan to write: .csv, .xlsx or .parquet."),
    ],
    meters: Annotated[
        Path | None,
        typer.Option(
            metavar="PLAN", help="The meters to read. Default: V, P, Q at every bus; P, Q at every from end."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same scan.")] = 0,
    gross_errors: Annotated[
        int, typer.Option(min=0, metavar="N", help="Plant errors of 20 to 50 sigma.")
    ] = 0,
    accuracy: options.AccuracyOption = options.Accuracy.NORMAL,
    as_json: options.JsonOption = False,
) -> None:
    """Solve a power flow, and write a noisy scan of it."""
    with terminal.working():
        from gridlens.io.output import (
            TABLE_SUFFIXES,
            check_destinations,
            check_suffix,
            table_bytes,
            write_files,
        )
        from gridlens.meters.table import as_columns
        from gridlens.pipeline import simulation
        from gridlens.pipeline.records import JSON_FORMAT

        check_destinations([output], [network, meters])
        check_suffix(output, TABLE_SUFFIXES)
        grid = gridlens.read_network(network)
        plan = gridlens.read_measurements(meters, grid, accuracy=accuracy.value) if meters else None
        made = simulation.simulate(grid, plan, seed=seed, gross_errors=gross_errors)
        write_files({output: table_bytes(as_columns(made.meters), output, "meters")})
    if as_json:
        terminal.print_json(
            {
                "format": JSON_FORMAT,
                "output": str(output),
                "measurements": len(made.meters),
                "seed": seed,
                "gross_errors": made.gross_errors,
            }
        )
    else:
        terminal.heading(f"Wrote {count(len(made.meters), 'reading')} to {output}.")
        print_planted(made.gross_errors)
        terminal.line(f"Next: gridlens estimate {network} {output}")
    terminal.warn([*grid.warnings, *made.meters.warnings])


def print_planted(errors: list[dict[str, Any]]) -> None:
    terminal.line(
        f"Planted {count(len(errors), 'gross error')}:" if errors else "No gross error was planted."
    )
    for error in errors[:_MOST_ERRORS_SHOWN]:
        terminal.item(f"{error['id']}: {error['error']:+.4g} {error['unit']} ({abs(error['sigmas']):g} σ)")
    if len(errors) > _MOST_ERRORS_SHOWN:
        terminal.item(f"Also: {', '.join(error['id'] for error in errors[_MOST_ERRORS_SHOWN:])}.")
