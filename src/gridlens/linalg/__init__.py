"""Compiled sparse kernels on bare arrays. Nothing here knows of electricity."""
