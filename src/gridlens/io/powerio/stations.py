"""Where the equipment of an XIIDM or CGMES network is connected."""

from collections.abc import Hashable
from dataclasses import replace

from gridlens.io.powerio import common
from gridlens.io.powerio.draft import Draft, End
from gridlens.io.powerio.parsing import Record


def id_of(record: Record, key: str = "component") -> str:
    return (record.get(key) or {}).get("local_id", "")


class Stations:
    """Adds the buses and switches to a draft, and then finds each terminal's bus."""

    def __init__(self, draft: Draft, case: Record, positions: dict[str, complex]) -> None:
        self._draft = draft
        self._detail: Record = case.get("detailed_connectivity") or {}
        self._names = {id_of(each): each.get("name") or "" for each in self.table("component_metadata")}
        self._terminals = {
            (id_of(each, "equipment"), each["terminal"]): each for each in self.table("terminals")
        }
        self._keys: dict[str, Hashable] = {
            id_of(node): node["calculated_bus"]
            for node in self.table("connectivity_nodes") + self.table("bus_breaker_buses")
            if node.get("calculated_bus") is not None
        }
        self._add_buses(case, positions)
        if case["source_format"] == "xiidm":
            self._part_merged_buses()

    def table(self, name: str) -> list[Record]:
        return self._detail.get(name) or []

    def key_of(self, *nodes: str) -> Hashable:
        return next((self._keys[node] for node in nodes if node in self._keys), None)

    def end(self, equipment: str, side: int, fallback: Hashable = None) -> End:
        terminal = self._terminals.get((equipment, side), {})
        key = self.key_of(*(id_of(terminal, name) for name in ("bus", "connectable_bus", "node")))
        return End(fallback if key is None else key, not terminal.get("connected", True))

    def add_switches(self, case: Record) -> None:
        """powerio lists only those between the buses that it keeps apart."""
        switches = {each["uid"]: ([each["from"], each["to"]], each["closed"]) for each in case["switches"]}
        for switch in self.table("switches") if case["source_format"] == "xiidm" else ():
            if switch["endpoint1"]["kind"] == "bus":
                keys = [self.key_of(id_of(switch[end])) for end in ("endpoint1", "endpoint2")]
                switches[id_of(switch)] = (keys, not switch["open"])
        for name, (keys, is_closed) in switches.items():
            if keys[0] != keys[1]:
                self._draft.add_branch(name, [End(key) for key in keys], in_service=is_closed)

    def _add_buses(self, case: Record, positions: dict[str, complex]) -> None:
        areas = {area["number"]: area.get("name") or area.get("uid") or "" for area in case["areas"]}
        countries = {id_of(each): each.get("country") or "" for each in self.table("substations")}
        levels = {bus: level for level in self.table("voltage_levels") for bus in level.get("buses", ())}
        for record in case["buses"]:
            label, station = record["uid"], id_of(levels.get(record["id"], {}), "substation")
            area = areas.get(record["area"], "") if len(areas) > 1 else countries.get(station, "")
            bus = common.new_bus(record, label, self._names.get(label) or record.get("name") or "", area)
            bus.position = positions.get(station, bus.position)
            bus.in_service = True  # these formats take equipment out of service, never a bus
            self._draft.buses[record["id"]] = bus

    def _part_merged_buses(self) -> None:
        """powerio merges the buses that closed switches join, but meters name each of them."""
        for record in self.table("bus_breaker_buses"):
            label = id_of(record)
            merged = self._draft.buses.get(self.key_of(label))
            if merged and merged.label != label:
                name = self._names.get(label, "")
                self._draft.buses[label] = replace(merged, label=label, name=name, is_slack=False)
                self._keys[label] = label
