"""The same network and scan in pandapower."""

import contextlib
import logging
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.estimation import remove_bad_data

from gridlens.baddata.statistics import residual_limit
from gridlens.meters.kinds import Kind

_RATED_KV = 100.0


class PandapowerPeer:
    """For networks without phase shifts, whose transformers have no charging."""

    def __init__(self, network):
        buses, branches = network.buses, network.branches
        assert not branches.shift.any()
        assert not branches.from_shunt[branches.ratio != 1].any()
        self._net = net = pp.create_empty_network(sn_mva=network.base_mva)
        pp.create_buses(net, len(buses), _RATED_KV)
        for bus in network.topology.reference:
            pp.create_ext_grid(net, bus, va_degree=np.degrees(buses.stored_angle[bus]))
        pp.create_loads(net, np.arange(len(buses)), p_mw=1.0)  # else it would add zero injections of its own
        for bus in np.flatnonzero(buses.shunt):
            power = buses.shunt[bus].conjugate() * network.base_mva
            pp.create_shunt(net, bus, p_mw=power.real, q_mvar=power.imag)
        ohms = _RATED_KV**2 / network.base_mva
        self._elements = []
        for one, other, impedance, shunt, ratio in zip(
            branches.from_bus,
            branches.to_bus,
            branches.impedance,
            branches.from_shunt,
            branches.ratio,
            strict=True,
        ):
            if ratio == 1:
                nanofarads = 2 * shunt.imag / ohms / (2 * np.pi * net.f_hz) * 1e9
                index = pp.create_line_from_parameters(
                    net, one, other, 1, impedance.real * ohms, impedance.imag * ohms, nanofarads, 1
                )
                self._elements.append(("line", index, "from"))
            else:
                index = pp.create_transformer_from_parameters(
                    net,
                    one,
                    other,
                    network.base_mva,
                    _RATED_KV * ratio,
                    _RATED_KV,
                    100 * impedance.real,
                    100 * abs(impedance),
                    0,
                    0,
                )
                self._elements.append(("trafo", index, "hv"))

    def removed_meters(self, meters):
        """With its limit at the one that gridlens derives, which is kinder to it than its default of 3."""
        net = self._net
        places = [
            ("bus", bus, None) if branch < 0 else self._elements[branch]
            for bus, branch in zip(meters.bus, meters.branch, strict=True)
        ]
        table = pd.DataFrame(places, columns=["element_type", "element", "side"]).assign(
            name=meters.id,
            measurement_type=[Kind(kind).name.lower() for kind in meters.kind],
            value=np.where(meters.is_injection, -meters.value, meters.value),
            std_dev=meters.sigma,
        )
        net.measurement = table[net.measurement.columns].astype({"element": "uint32"})
        logging.getLogger("pandapower").setLevel(logging.CRITICAL)
        # On thin layouts it sometimes crashes. What it removed until then is counted.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(IndexError, UserWarning):
            remove_bad_data(net, rn_max_threshold=residual_limit(0.01, len(meters)))
        return sorted(set(meters.id) - set(net.measurement["name"]))
