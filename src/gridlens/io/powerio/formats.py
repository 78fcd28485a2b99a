"""Telling the exchange formats apart by their content."""

import re

TITLES = {"psse": "PSS/E RAW", "cgmes": "CGMES", "xiidm": "XIIDM", "ucte": "UCTE"}

_HEAD = 20_000
_XIIDM = re.compile(r"<(?:[\w.-]+:)?network\s[^>]*/schema/iidm/")
_CGMES = re.compile(r"<(?:[\w.-]+:)?RDF\s[^>]*iec\.ch/TC57/")
_UCTE_NODES = re.compile(r"^##N\s*$", re.MULTILINE)
# The case record: a change code and the power base, and then only numbers up to a comment.
_RAW_CASE = re.compile(r"[01][ \t,]+\d[-+.\deE \t,]*(?:/.*)?")
_RAW_SECTION_END = re.compile(r"^[ \t]*0[ \t]*(?:/.*)?$", re.MULTILINE)


def format_of(text: str) -> str | None:
    """powerio's name for the format, or None."""
    head = text[:_HEAD].lstrip()
    if head.startswith("<"):
        return "xiidm" if _XIIDM.search(head) else "cgmes" if _CGMES.search(head) else None
    if head.startswith("##") and _UCTE_NODES.search(text):
        return "ucte"
    first = next((line.strip() for line in head.split("\n") if not line.lstrip().startswith("@!")), "")
    return "psse" if _RAW_CASE.fullmatch(first) and _RAW_SECTION_END.search(text) else None
