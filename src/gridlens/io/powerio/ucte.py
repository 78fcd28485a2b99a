"""UCTE networks."""

from gridlens.grid.network import Network
from gridlens.io.powerio import common
from gridlens.io.powerio.draft import Draft, End
from gridlens.io.powerio.parsing import Record, parse


def read_ucte(text: str, source: str) -> Network:
    case, warnings = parse([text], "ucte", source)
    draft = Draft(source, case["base_mva"])
    countries = {area["number"]: area["name"] for area in case["areas"]}
    for bus in case["buses"]:
        place = common.extras(bus).get("ucte_geographical_name", "")
        draft.buses[bus["id"]] = common.new_bus(
            bus, bus["name"].strip(), place, countries.get(bus["area"], "")
        )
    common.add_appliances(draft, case, lambda record: draft.bus(record["bus"]))
    common.keep_supplied_slacks(draft)
    for branch in case["branches"]:
        name, ends, code = _identity(draft, branch, "transformer" if branch["tap"] else "line")
        common.add_branch(draft, branch, name, ends, circuit=code)
        if "ucte_special_description" in common.extras(branch):
            draft.remark("the ##TT table is not applied, so ##T and ##R alone describe", name)
    for switch in case["switches"]:
        name, ends, code = _identity(draft, switch, "coupler")
        draft.add_branch(name, ends, circuit=code, in_service=switch["closed"])
    return draft.network(warnings)


def _identity(draft: Draft, record: Record, kind: str) -> tuple[str, list[End], str]:
    ends = [End(record["from"]), End(record["to"])]
    code = common.extras(record).get("ucte_order_code", "")
    labels = [str(draft.bus(end.bus).label) for end in ends]
    # A transformer runs from its regulated winding, which the file names second.
    nodes = " ".join(reversed(labels) if kind == "transformer" else labels)
    return f"{kind} {nodes} {code}", ends, code
