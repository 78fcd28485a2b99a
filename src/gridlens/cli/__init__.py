"""The command line. Its modules import the numerics only once a command runs."""

from gridlens.cli.app import main

__all__ = ["main"]
