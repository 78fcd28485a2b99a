"""Where on the network each thing that a sensor can measure is found."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple


class TerminalType(IntEnum):
    """The values of `measured_terminal_type`."""

    BRANCH_FROM = 0
    BRANCH_TO = 1
    SOURCE = 2
    SHUNT = 3
    LOAD = 4
    GENERATOR = 5
    BRANCH3_1 = 6
    BRANCH3_2 = 7
    BRANCH3_3 = 8
    NODE = 9


class Appliance(NamedTuple):
    """A source, load or generator."""

    name: str
    bus: int
    is_connected: bool


@dataclass(frozen=True)
class Places:
    """Both are keyed by the terminal type and the element's id."""

    terminal: dict[tuple[int, int], int]  # the network's terminal; for an appliance, its node's injection
    appliances: dict[tuple[int, int], Appliance]
