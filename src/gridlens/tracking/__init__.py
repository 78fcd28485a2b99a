"""A grid followed through time: scan after scan, the health of its meters, and Dask."""
