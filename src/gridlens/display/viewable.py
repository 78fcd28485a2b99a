"""What every result can do with its page."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from gridlens.display.page import Page

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Viewable(ABC):
    @abstractmethod
    def _page(self) -> Page: ...

    def plot(self) -> "Figure":
        """The charts of the report, as a Matplotlib figure."""
        from gridlens.display.figures import draw_figure

        return draw_figure(self._page())

    def _repr_html_(self) -> str:
        from gridlens.display.notebook import short_view

        return short_view(self._page())


def page_of(result: Viewable) -> Page:
    return result._page()
