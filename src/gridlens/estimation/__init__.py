"""Measurement equations and the estimators that solve them."""
