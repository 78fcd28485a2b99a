"""Reading a network, in whichever format its content shows."""

from importlib import resources
from os import PathLike
from pathlib import Path

from gridlens import progress
from gridlens.errors import refusal
from gridlens.grid.network import Network
from gridlens.io.matpower.binary import load_case
from gridlens.io.matpower.case import build_network
from gridlens.io.matpower.script import evaluate_case
from gridlens.io.text import decode, read_bytes

BUILT_IN = ("ieee14", "ieee30", "ieee57", "ieee118")


def read_network(source: str | PathLike[str]) -> Network:
    """Read a MATPOWER case (`.m` or `.mat`), or a built-in one: ieee14, ieee30, ieee57 or ieee118."""
    if not isinstance(source, str | PathLike):
        raise refusal(
            "network", f"a {type(source).__name__} is not a network", "Give a path or a built-in name"
        )
    name, path = str(source), Path(source)
    progress.stage(f"Reading {name}")
    if name.lower() in BUILT_IN and not path.is_file():
        data = resources.files("gridlens.io").joinpath("cases", f"{name.lower()}.m").read_bytes()
    elif not path.suffix and not path.exists():
        remedy = f"Check the path, or use one of {', '.join(BUILT_IN)}"
        raise refusal(name, "there is no such file or built-in network", remedy)
    else:
        data = read_bytes(path)
    if data.startswith(b"MATLAB ") or (path.suffix.lower() == ".mat" and b"\x00" in data[:200]):
        return build_network(load_case(data, name), name)
    text = decode(data, name).text
    if "bus" not in text or "baseMVA" not in text:
        raise refusal(
            name, "it is not a network in a format that gridlens reads", "Name a MATPOWER case file"
        )
    return build_network(evaluate_case(text, name), name)
