"""The columns that a kind of table has, and how a header is matched to them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

_SEPARATORS = re.compile(r"[\s_.\-]+")


def simplified(name: object) -> str:
    """A name without what people vary freely: letter case, spaces, underscores and the like."""
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", str(name)).replace("\u200b", "").casefold())


@dataclass(frozen=True)
class Schema:
    title: str
    columns: Mapping[str, tuple[str, ...]]  # each with its synonyms
    required: tuple[str, ...]

    @cached_property
    def _column_of_synonym(self) -> dict[str, str]:
        return {simplified(synonym): name for name, synonyms in self.columns.items() for synonym in synonyms}

    def match(self, header: Sequence[object]) -> list[str | None]:
        """The column that each header cell names. A synonym yields to the proper name."""
        proper = {simplified(name): name for name in self.columns}
        cells = [simplified(cell) for cell in header]
        given = {proper[cell] for cell in cells if cell in proper}
        synonyms = {synonym: name for synonym, name in self._column_of_synonym.items() if name not in given}
        return [proper.get(cell) or synonyms.get(cell) for cell in cells]

    def recognises(self, header: Sequence[object]) -> int:
        """How many different columns a row names."""
        return len(set(self.match(header)) - {None})
