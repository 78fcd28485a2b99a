"""pandapower nets, in memory and as JSON. Nothing here imports pandapower."""

from gridlens.io.pandapower.meters import meters_from_table
from gridlens.io.pandapower.network import network_from_json, network_from_net
from gridlens.io.pandapower.results import write_to_pandapower

__all__ = ["meters_from_table", "network_from_json", "network_from_net", "write_to_pandapower"]
