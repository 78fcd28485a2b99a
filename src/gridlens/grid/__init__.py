"""The immutable network: admittances, switches and islands, and the power flow."""
