"""Numbers as people type them."""

import re
import unicodedata

MISSING = frozenset({"", "nan", "n/a", "na", "n.a.", "#n/a", "null", "none", "<na>", "-", "--", "—", "–"})

_MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‐‑", "-"))
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?") for mark in ".,"
}


def tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_MINUS_SIGNS).strip().removeprefix("'").casefold()


def read_number(text: str, decimal_mark: str) -> float | None:
    """The value of a tidy text: NaN for a missing one, None where it is no number with this mark."""
    if text in MISSING:
        return float("nan")
    if _INFINITE.fullmatch(text):
        return float(text.replace("∞", "inf"))
    if _PLAIN[decimal_mark].fullmatch(text):
        return float(text.replace(",", "."))
    if _GROUPED[decimal_mark].fullmatch(text):
        return float(re.sub(rf"[^-+0-9{decimal_mark}]", "", text).replace(",", "."))
    return None


def decimal_mark_of(text: str) -> str | None:
    """The mark that a tidy text proves; None for one such as `1,234`, which either mark could read."""
    readable = [mark for mark in ".," if read_number(text, mark) is not None]
    return readable[0] if len(readable) == 1 else None
