"""Scans and optimization over a case's parameters."""
