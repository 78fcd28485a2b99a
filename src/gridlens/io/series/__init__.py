"""Reading a series of scans."""

from gridlens.io.series.reading import is_live, read_series

__all__ = ["is_live", "read_series"]
