"""Criteria for a layout, the parties that share a grid, and the design of the metering."""
