"""Reading a user's file as bytes, and as text in whatever encoding it was saved."""

import codecs
from pathlib import Path
from typing import NamedTuple

from gridlens.errors import refusal

LARGEST_FILE = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Decoded(NamedTuple):
    text: str  # with "\n" as the only line end
    is_guess: bool  # a legacy code page, which a file does not name


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            # A pipe has no size, so the limit bounds the read as well.
            data = (
                file.read(size + 1 if path.is_file() else LARGEST_FILE + 1) if size <= LARGEST_FILE else b""
            )
    except FileNotFoundError:
        raise refusal(str(path), "there is no such file", "Check the path") from None
    except (OSError, ValueError) as error:
        cause = f"it cannot be read ({getattr(error, 'strerror', None) or error})"
        raise refusal(str(path), cause, "Name a file that you may read") from None
    if max(size, len(data)) > LARGEST_FILE:
        raise refusal(str(path), "it is larger than the limit of 1 GiB", "Check that it is the right file")
    return data


def decode(data: bytes, source: str) -> Decoded:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_encoding(
        data
    )
    is_guess = False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise refusal(source, f"it is not valid {encoding.upper()}", "Save it as UTF-8 text") from None
        text, is_guess = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise refusal(source, "it is not a text file", "Save it as UTF-8 text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, is_guess)


def _unmarked_encoding(data: bytes) -> str:
    """Latin text in UTF-16 has a zero in every other byte."""
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 3:
            return encoding
    return "utf-8"
