"""The immutable meter set, bound to a network, in per unit."""
