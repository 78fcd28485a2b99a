"""The one place that sets how kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from gridlens import progress

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math flag that assumes away NaN: it signals lost readings and failed pivots.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where there is a place for it."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A piece of a kernel, compiled into each caller."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, the first time that a kernel is not in the cache."""

    said = False

    def on_start(self, compile_event: Any) -> None:
        module = compile_event.data["dispatcher"].py_func.__module__
        if not self.said and str(module).startswith("gridlens."):
            self.said = True
            progress.notice("Compiling kernels for this machine. This happens once; later runs start fast.")

    def on_end(self, compile_event: Any) -> None:
        """Numba requires both hooks; the end of a compilation needs no message."""


event.register("numba:compile", _CompileNotice())
