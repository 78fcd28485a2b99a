"""The tables of a design: the buses that may get a PMU, and the new plan."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlens.errors import refusal
from gridlens.grid.network import Network
from gridlens.io.meter_table import METER_TABLE, SIGMAS_IN_ACCURACY, read_costs
from gridlens.io.output import table_bytes
from gridlens.io.places import EMPTY, BusFinder
from gridlens.io.tables.reading import read_table
from gridlens.meters.kinds import Kind
from gridlens.meters.measurements import Measurements
from gridlens.meters.plans import plan_of
from gridlens.meters.table import as_columns
from gridlens.planning.design.result import Design

_PMU_SITES = replace(METER_TABLE, title="table of PMU sites", required=("bus",))


def read_pmu_sites(source: str | PathLike[str], network: Network) -> Measurements:
    """A table of `bus` and, if need be, `cost`. A meter table will do."""
    table = read_table(source, _PMU_SITES)
    if len(table) == 0:
        raise refusal(
            table.source, "it has a header but no rows", "Add a row for each bus that may get a PMU"
        )
    bus, cost = BusFinder(network).column(table, "bus"), read_costs(table)
    table.complain(bus == EMPTY, lambda _: "the bus is empty", "Say where the PMU would stand")
    table.raise_problems()
    sites = plan_of(network, np.full(len(bus), Kind.VA), bus)
    label = np.array([f"bus {each}" for each in network.buses.label[bus].tolist()], dtype=object)
    return replace(
        sites, id=label, cost=cost, row=table.rows, name=table.source, warnings=tuple(table.warnings)
    )


def exchange_path(plan: Path) -> Path:
    return plan.with_suffix(f".exchange{plan.suffix}")


def design_files(design: Design, given: Measurements | None, path: Path, accuracy: str) -> dict[Path, bytes]:
    """The plan, and beside it any data to get from neighbours. `given` are the meters as they were read."""
    files = {path: table_bytes(_plan_columns(design.plan, given, accuracy), path, "meters")}
    if design.exchange:
        names = ("to", "from", "id", "kind")
        columns = {name: np.array([row[name] for row in design.exchange], dtype=object) for name in names}
        files[exchange_path(path)] = table_bytes(columns, path, "exchange")
    return files


def _plan_columns(plan: Measurements, given: Measurements | None, accuracy: str) -> dict[str, NDArray[Any]]:
    columns = as_columns(plan)
    is_relative = ~np.isnan(plan.relative_sigma)
    if is_relative.any():
        columns["sigma"] = np.where(is_relative & ~np.isinf(plan.sigma), np.nan, columns["sigma"])
        percent = (plan.relative_sigma * 100 * SIGMAS_IN_ACCURACY[accuracy]).tolist()
        columns["accuracy"] = np.array([float(f"{each:.12g}") for each in percent])
    if given is not None and not given.is_plan:
        # Under other names, which keeps the table a plan.
        rest = np.full(len(plan) - len(given), np.nan)
        columns["scan_value"] = np.concatenate([given.value, rest])
        if not given.is_present.all():
            columns["scan_sigma"] = np.concatenate([np.where(given.is_present, np.nan, given.sigma), rest])
    return columns
