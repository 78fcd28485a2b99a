"""The exact structural analysis: what a layout can know, and which meters it depends on."""
