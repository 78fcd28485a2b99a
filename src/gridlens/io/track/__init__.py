"""Tracking a series from its files, and the folder that holds the results."""
