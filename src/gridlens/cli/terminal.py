"""What every command does with the terminal: progress, warnings, errors and plain text."""

import logging
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import typer

from gridlens import progress
from gridlens.errors import GridlensError, InputError

if TYPE_CHECKING:
    from gridlens.display.page import Verdict

BAD_INPUT, INCOMPLETE = 2, 3

_QUIET_SECONDS = 2.0  # without a terminal, stages are listed only once a run has taken this long
_SECONDS_BETWEEN_TICKS = 30.0
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """A user's text, unable to steer the terminal."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


class _ProgressHandler(logging.Handler):
    def __init__(self, stack: ExitStack) -> None:
        super().__init__()
        self._started, self._spinner = time.monotonic(), None
        self._ticked = self._started
        self._listed: set[str] = set()
        if sys.stderr.isatty():
            from rich.console import Console

            self._spinner = stack.enter_context(Console(stderr=True).status(""))

    def emit(self, record: logging.LogRecord) -> None:
        message = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            print(message, file=sys.stderr)
        elif self._spinner is not None:
            from rich.text import Text

            self._spinner.update(Text(message))
        elif hasattr(record, "is_tick"):
            if time.monotonic() - self._ticked > _SECONDS_BETWEEN_TICKS:
                self._ticked = time.monotonic()
                print(f"{message}...", file=sys.stderr)
        elif time.monotonic() - self._started > _QUIET_SECONDS and message not in self._listed:
            self._listed.add(message)
            print(f"{message}...", file=sys.stderr)


@contextmanager
def working() -> Iterator[None]:
    """Show progress on standard error, and turn the errors that gridlens raises into exit statuses."""
    try:
        with ExitStack() as stack:
            handler = _ProgressHandler(stack)
            progress.logger.addHandler(handler)
            stack.callback(progress.logger.removeHandler, handler)
            stack.callback(progress.logger.setLevel, progress.logger.level)
            progress.logger.setLevel(logging.INFO)
            yield
    except GridlensError as error:
        print("Error: " + "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else INCOMPLETE) from None


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(_wrapped(f"Warning: {warning}", "", "  "), file=sys.stderr)


def print_json(document: Mapping[str, Any]) -> None:
    from gridlens.io.output import json_bytes

    sys.stdout.buffer.write(json_bytes(document))
    sys.stdout.flush()


def heading(text: str, colour: str | None = None) -> None:
    typer.secho(_wrapped(text, "", ""), bold=True, fg=colour)


def verdict(verdict: "Verdict") -> None:
    heading(verdict.text, {"good": "green", "warning": "yellow", "bad": "red"}.get(verdict.tone))


def line(text: str = "") -> None:
    print(_wrapped(text, "", "  "))


def item(text: str) -> None:
    print(_wrapped(text, "  ", "    "))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> None:
    """`align` has `<` or `>` for each column."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            "  "
            + "  ".join(
                f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
            ).rstrip()
        )


def _wrapped(text: str, first_indent: str, next_indent: str) -> str:
    if not sys.stdout.isatty():
        return first_indent + printable(text)
    width = min(shutil.get_terminal_size().columns, 110)
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=first_indent,
        subsequent_indent=next_indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
