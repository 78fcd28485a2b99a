"""Packages that only some features need."""

from importlib import import_module
from typing import Any

from gridlens.errors import refusal


def import_extra(module: str, extra: str, needed_by: str) -> Any:
    """The module, or an error that names the extra which brings it. `needed_by` is a file or an option."""
    try:
        return import_module(module)
    except ImportError:
        cause = f"it needs the package {module.partition('.')[0]}, which is not installed"
        raise refusal(needed_by, cause, f'Install the extra: pip install "gridlens[{extra}]"') from None
