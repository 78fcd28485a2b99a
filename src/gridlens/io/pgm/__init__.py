"""The JSON input of power-grid-model, with its symmetric sensors."""

from gridlens.io.pgm.network import network_from_json

__all__ = ["network_from_json"]
