"""PSS/E RAW, CGMES, XIIDM and UCTE networks, which the package powerio parses."""

from pathlib import Path

from gridlens.errors import refusal
from gridlens.grid.network import Network
from gridlens.io.powerio.bundle import read_profiles
from gridlens.io.powerio.formats import TITLES, format_of

__all__ = ["format_of", "read_bundle", "read_text"]


def read_text(text: str, kind: str, path: Path) -> Network:
    raise refusal(str(path), f"gridlens does not read {TITLES[kind]} yet", "Convert it to MATPOWER")


def read_bundle(path: Path) -> Network:
    return read_text(read_profiles(path)[0][1], "cgmes", path)
