"""The sections of a PSS/E RAW file.

PSS/E tells sections apart by their order, but powerio by the comments between them: without those it
reads the buses and nothing else. So it gets a copy in which every section is named, line for line.
"""

import re
from collections import defaultdict
from typing import NamedTuple

from gridlens.errors import refusal

_UP_TO_33 = [
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA", "TWO-TERMINAL DC"),
    *("VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE"),
    *("INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
]
_FROM_34 = ["SYSTEM-WIDE", *_UP_TO_33[:5], "SYSTEM SWITCHING DEVICE", *_UP_TO_33[5:], "SUBSTATION"]
_OTHER_NAMES = {
    "VOLTAGE SOURCE CONVERTER": "VSC DC LINE",
    "FACTS CONTROL DEVICE": "FACTS DEVICE",
    "GNE DEVICE": "GNE",
    "AREA INTERCHANGE": "AREA",
    "TWO-TERMINAL DC LINE": "TWO-TERMINAL DC",
}
_VERSIONS = range(32, 36)

_SECTION_END = re.compile(r"\s*0\s*,?\s*(?:/(.*))?")
_NEXT_SECTION = re.compile(r"BEGIN\s+(.*?)\s+DATA")
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/'"]*))\s*(,?)""")
# A minus before a branch's second bus marks the metered end, and powerio refuses it.
_METERED_END = re.compile(r"^(\s*\d+[\s,]+)-(?=\d)")


class Row(NamedTuple):
    source: str
    line: int
    text: str

    def fields(self, most: int = 1000) -> list[str]:
        """Commas or blanks part them, and a slash starts a comment."""
        found: list[str] = []
        at = 0
        while len(found) < most and (match := _FIELD.match(self.text, at)) and match[0].strip():
            found.append((match[1] or match[2] or match[3] or "").strip())
            at = match.end()
        return found

    def field(self, place: int) -> str:
        return "".join(self.fields(place + 1)[place:])

    def number(self, place: int, default: float = 0.0) -> float:
        field = self.field(place)
        try:
            return float(field) if field else default
        except ValueError:
            cause = f"field {place + 1} is not a number"
            raise refusal(self.source, cause, "Correct the record", line=self.line) from None


class RawFile(NamedTuple):
    text: str  # for powerio
    version: int
    sections: dict[str, list[Row]]


def split_sections(text: str, source: str) -> RawFile:
    lines = text.lstrip("\n").split("\n")
    skipped = len(text) - len(text.lstrip("\n"))
    first = next(place for place, line in enumerate(lines) if line.strip() and not _is_comment(line))
    version = _version(Row(source, skipped + first + 1, lines[first]))
    order = _FROM_34 if version >= 34 else _UP_TO_33
    sections: dict[str, list[Row]] = defaultdict(list)
    current = 0
    for place in range(first + 3, len(lines)):
        line = lines[place]
        if not line.strip() or _is_comment(line):
            continue
        if line.partition("/")[0].strip() == "Q" or current == len(order) or order[current] == "SUBSTATION":
            break
        if end := _SECTION_END.fullmatch(line):
            ended, current = order[current], _next_section(order, current, end[1] or "")
            begun = f", BEGIN {order[current]} DATA" if current < len(order) else ""
            lines[place] = f"0 / END OF {ended} DATA{begun}"
            continue
        if order[current] == "SYSTEM-WIDE" and line.lstrip()[0].isdigit():
            current += 1
        if order[current] == "BRANCH":
            lines[place] = _METERED_END.sub(r"\1", line)
        sections[order[current]].append(Row(source, skipped + place + 1, line))
    else:
        if current <= order.index("TRANSFORMER") or (current < len(order) and sections[order[current]]):
            cause = f"it ends within the {order[current].lower()} data"
            raise refusal(source, cause, "Check that the file is whole; its last line is Q")
    return RawFile("\n" * skipped + "\n".join(lines), version, sections)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("@!")


def _version(case: Row) -> int:
    if case.number(0) != 0:
        raise refusal(case.source, "it holds changes to another case (IC is 1)", "Save the whole case")
    version = case.number(2)
    if version not in _VERSIONS:
        stated = f"is of version {version:g}" if version else "states no version"
        remedy = f"Save it as version {_VERSIONS[0]} to {_VERSIONS[-1]}"
        raise refusal(case.source, f"this RAW file {stated}", remedy, line=case.line)
    return int(version)


def _next_section(order: list[str], current: int, comment: str) -> int:
    """Some writers leave out empty sections, and then only their comment tells."""
    named = _NEXT_SECTION.search(comment.upper())
    name = _OTHER_NAMES.get(named[1], named[1]) if named else ""
    return order.index(name) if name in order[current + 1 :] else current + 1
