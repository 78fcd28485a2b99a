"""The choices that an estimate offers, and their checks."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from gridlens.errors import InputError, Problem, refusal
from gridlens.grid.network import Network
from gridlens.meters.measurements import Measurements
from gridlens.meters.plans import with_internal_zeros, with_zero_injections
from gridlens.pipeline.method_traits import TRAITS
from gridlens.wording import quoted

BAD_DATA_MODES = ("correct", "remove", "report", "off")
METHODS = tuple(TRAITS)
SOLVERS = ("auto", "cholesky", "qr", "peters-wilkinson", "hachtel", "levenberg-marquardt", "regularized")
PMU_CURRENTS = ("rectangular", "voltages")


@dataclass(frozen=True)
class Options:
    bad_data: str = "correct"
    false_alarm: float = 0.01
    threshold: float | None = None
    method: str = "wls"
    leverage: bool = False
    solver: str = "auto"
    pmu_currents: str = "rectangular"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("solver", self.solver, SOLVERS)
        check_choice("pmu_currents", self.pmu_currents, PMU_CURRENTS)
        if self.solver != "auto" and self.method not in ("wls", "dc"):
            raise refusal(
                "option solver",
                f"the method {self.method} has a solver of its own",
                "Leave the solver at auto",
            )
        if self.pmu_currents == "voltages" and (self.method != "wls" or self.solver == "regularized"):
            remedy = "Use it with the method wls, and any solver but regularized"
            raise refusal("option pmu_currents", "it does not go with this method or solver", remedy)
        check_choice("bad_data", self.bad_data, BAD_DATA_MODES)
        check_false_alarm(self.false_alarm)
        if self.threshold is not None:
            check_number("threshold", self.threshold, 0, np.inf, "Give a positive number, such as 3")


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise refusal(
            f"option {option}", f"{quoted(value)} is not a choice", f"Use one of {', '.join(choices)}"
        )


def check_number(
    option: str, value: object, above: float, below: float, remedy: str, *, whole: bool = False
) -> None:
    if not (isinstance(value, Integral if whole else Real) and above < float(value) < below):
        raise refusal(f"option {option}", f"{quoted(value)} is out of range", remedy)


def check_false_alarm(rate: object) -> None:
    check_number("false_alarm", rate, 0, 1, "Give a rate between 0 and 1, such as 0.01")


def check_time_budget(time_budget: object) -> None:
    check_number("time_budget", time_budget, 0, np.inf, "Give a positive number of seconds")


def check_network(network: Network) -> None:
    if not isinstance(network, Network):
        raise refusal(
            "network", f"a {type(network).__name__} is not a network", "Read it with read_network first"
        )


def given_or_own(network: Network, meters: Measurements | None) -> Measurements:
    """The meters, or without any, those that the network file carries."""
    check_network(network)
    if meters is not None:
        return meters
    if network.own_meters is None:
        raise refusal(network.name, "it carries no meters of its own", "Give a meter table after it")
    return network.own_meters(network)


def check_binding(network: Network, meters: Measurements) -> None:
    check_network(network)
    if not isinstance(meters, Measurements):
        remedy = "Read it with read_measurements first"
        raise refusal("meters", f"a {type(meters).__name__} is not a set of meters", remedy)
    if meters.network is not network and not meters.network.has_same_model(network):
        remedy = "Read the meters again, with this network"
        raise refusal(
            meters.name, f"these meters were read for another network ({meters.network.name})", remedy
        )


def prepared(network: Network, meters: Measurements, zero_injection: str | None) -> Measurements:
    """The meters, checked against the network, with zero injections where they are asked for."""
    check_binding(network, meters)
    check_choice("zero_injection", zero_injection or "off", ("auto", "off"))
    meters = with_internal_zeros(meters)
    return with_zero_injections(meters) if zero_injection == "auto" else meters


def require_readings(meters: Measurements) -> None:
    if meters.is_plan:
        remedy = "Fill in the value column, or make a scan with gridlens simulate --meters"
        raise InputError([Problem(meters.name, "it holds no readings, so it is only a plan", remedy)])
