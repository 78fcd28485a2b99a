"""`gridlens demo`."""

import os
import tempfile
from pathlib import Path

import gridlens
from gridlens.cli import options, reporting, terminal
from gridlens.cli.simulate import print_planted

_NETWORK, _SEED, _REPORT = "ieee14", 1, "gridlens-demo.html"


def demo(report: options.ReportOption = None, as_json: options.JsonOption = False) -> None:
    """Run the main job on the IEEE 14-bus system, with one planted error, and write its report."""
    with terminal.working():
        from gridlens.cli.estimate_summary import print_summary
        from gridlens.pipeline.simulation import simulate

        reporting.check_report(report, [])
        report = report or Path(Path.cwd() if os.access(Path(), os.W_OK) else tempfile.mkdtemp(), _REPORT)
        network = gridlens.read_network(_NETWORK)
        made = simulate(network, seed=_SEED, gross_errors=1)
        result = gridlens.estimate(network, made.meters)
        reporting.write_report(result, report)
    if as_json:
        terminal.print_json(result.to_dict() | {"gross_errors": made.gross_errors, "report": str(report)})
        return
    terminal.line(f"Simulated a noisy scan of {_NETWORK}.")
    print_planted(made.gross_errors)
    terminal.line()
    print_summary(result, network)
    terminal.line()
    terminal.line(f"Open the report in a browser: {report}")
    terminal.line("The same from files, which you can then replace with your own:")
    terminal.item(f"gridlens simulate {_NETWORK} -o scan.csv --seed {_SEED} --gross-errors 1")
    terminal.item(f"gridlens estimate {_NETWORK} scan.csv --report report.html")
