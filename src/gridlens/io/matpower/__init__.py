"""MATPOWER case files. A `.m` file is a program; gridlens evaluates its arithmetic and never runs it."""
