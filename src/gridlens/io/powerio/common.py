"""The element lists that powerio gives alike for every format."""

import cmath
from collections.abc import Callable
from math import nan, radians

from gridlens.io.powerio.draft import Bus, Draft, End
from gridlens.io.powerio.parsing import Record


def pair(record: Record, real: str, imaginary: str) -> complex:
    """powerio writes infinities and NaN as text."""
    return complex(float(record.get(real) or 0), float(record.get(imaginary) or 0))


def extras(record: Record) -> Record:
    return record.get("extras") or {}


def new_bus(record: Record, label: int | str, name: str, area: str) -> Bus:
    location = record.get("location")
    return Bus(
        label,
        float(record["base_kv"]),
        name.strip(),
        area,
        pair(location, "x", "y") if location else complex(nan, nan),
        is_slack=record["kind"] == "REF",
        in_service=record["kind"] != "ISOLATED",
        stored_magnitude=float(record["vm"]),
        stored_angle=radians(float(record["va"])),
    )


def add_appliances(draft: Draft, case: Record, bus_of: Callable[[Record], Bus]) -> None:
    def running(table: str) -> list[tuple[Record, Bus]]:
        return [(each, bus_of(each)) for each in case.get(table, ()) if each["in_service"]]

    for load, bus in running("loads"):
        bus.draw(_load_power(load, bus.stored_magnitude))
    for shunt, bus in running("shunts"):
        bus.shunt += pair(shunt, "g", "b")
    for generator, bus in running("generators"):
        bus.generate(pair(generator, "pg", "qg"), _setpoint(generator, bus))
    for battery, bus in running("storage"):
        bus.generate(pair(battery, "ps", "qs"))
    for compensator, bus in running("static_var_compensators"):
        is_on, holds_voltage = compensator["regulating"], compensator["regulation_mode"] == "voltage"
        bus.draw(
            1j * float(compensator["reactive_power_setpoint_mvar"]) if is_on and not holds_voltage else 0
        )
        if is_on and holds_voltage:
            bus.regulate(float(compensator["voltage_setpoint_kv"]) / bus.base_kv)


def _load_power(load: Record, magnitude: float) -> complex:
    model = load.get("voltage_model") or {}
    if model.get("kind") != "zip" or not magnitude > 0:
        return pair(load, "p", "q")
    parts = enumerate(("power", "current", "impedance"))
    return sum(pair(model, f"p_constant_{part}", f"q_constant_{part}") * magnitude**n for n, part in parts)


def _setpoint(generator: Record, bus: Bus) -> float:
    """Our power flow has no remote control, so such a generator holds its own bus's stored voltage."""
    if not generator.get("voltage_regulation_on", True):
        return nan
    is_remote = generator.get("regulated_bus") not in (None, generator["bus"])
    return bus.stored_magnitude if is_remote and bus.stored_magnitude != 1 else float(generator["vg"])


def add_branch(
    draft: Draft, branch: Record, name: str, ends: list[End], *, circuit: str = "", factor: complex = 1
) -> None:
    """powerio's π section, which is ours. `factor` scales its impedance."""
    half = 0.5j * float(branch["b"])
    charging = branch.get("charging")
    shunts = (pair(charging, "g_fr", "b_fr"), pair(charging, "g_to", "b_to")) if charging else (half, half)
    ratio = float(branch["tap"]) or 1.0
    tap = cmath.rect(ratio if ratio > 0 else nan, radians(float(branch["shift"])))
    in_service = branch["in_service"] or any(end.is_open for end in ends)
    impedance = pair(branch, "r", "x") * factor
    draft.add_branch(name, ends, impedance, shunts, tap, circuit=circuit, in_service=in_service)


def keep_supplied_slacks(draft: Draft) -> None:
    """powerio names a reference even where nothing can balance the power; a large generator then does."""
    for bus in draft.buses.values():
        bus.is_slack &= bus.has_source
    regulating = [bus for bus in draft.buses.values() if bus.has_source and bus.voltage_setpoint > 0]
    if regulating and not any(bus.is_slack for bus in draft.buses.values()):
        max(regulating, key=lambda bus: bus.generation.real).is_slack = True
