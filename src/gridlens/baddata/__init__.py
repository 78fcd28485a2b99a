"""Gross errors: residual statistics, identification and leverage."""
