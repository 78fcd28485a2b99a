"""Power-grid state estimation that finds bad meters and says what it cannot know.

The names in `__all__` are the public interface. The modules below this one are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridlens.errors import EstimationError, GridlensError, InputError

if TYPE_CHECKING:
    from gridlens.grid.network import Network
    from gridlens.io.meter_table import read_measurements
    from gridlens.io.networks import read_network
    from gridlens.io.pandapower import write_to_pandapower
    from gridlens.io.party_tables import read_areas, read_exchange
    from gridlens.io.track.job import track
    from gridlens.meters.measurements import Measurements
    from gridlens.pipeline.analysis import Analysis, analyze
    from gridlens.pipeline.condition import condition
    from gridlens.pipeline.estimator import Estimator, State
    from gridlens.pipeline.job import estimate
    from gridlens.pipeline.result import Result
    from gridlens.planning.areas.comparison import AreaComparison, compare_areas
    from gridlens.planning.areas.exchange import Exchange
    from gridlens.planning.design.job import design
    from gridlens.planning.design.result import Design
    from gridlens.planning.parties import Areas
    from gridlens.report.writing import write_report
    from gridlens.tracking.run import TrackedScan, Tracking

__version__ = "0.1.0"

__all__ = [
    "Analysis",
    "AreaComparison",
    "Areas",
    "Design",
    "EstimationError",
    "Estimator",
    "Exchange",
    "GridlensError",
    "InputError",
    "Measurements",
    "Network",
    "Result",
    "State",
    "TrackedScan",
    "Tracking",
    "analyze",
    "compare_areas",
    "condition",
    "design",
    "estimate",
    "read_areas",
    "read_exchange",
    "read_measurements",
    "read_network",
    "track",
    "write_report",
    "write_to_pandapower",
]

# Imported on first use, so that `gridlens --help` loads no numerics.
_MODULE_OF = {
    "Analysis": "pipeline.analysis",
    "AreaComparison": "planning.areas.comparison",
    "Areas": "planning.parties",
    "Design": "planning.design.result",
    "Estimator": "pipeline.estimator",
    "Exchange": "planning.areas.exchange",
    "Measurements": "meters.measurements",
    "Network": "grid.network",
    "Result": "pipeline.result",
    "State": "pipeline.estimator",
    "TrackedScan": "tracking.run",
    "Tracking": "tracking.run",
    "analyze": "pipeline.analysis",
    "compare_areas": "planning.areas.comparison",
    "condition": "pipeline.condition",
    "design": "planning.design.job",
    "estimate": "pipeline.job",
    "read_areas": "io.party_tables",
    "read_exchange": "io.party_tables",
    "read_measurements": "io.meter_table",
    "read_network": "io.networks",
    "track": "io.track.job",
    "write_report": "report.writing",
    "write_to_pandapower": "io.pandapower",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gridlens' has no attribute {name!r}")
    return getattr(import_module(f"gridlens.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
