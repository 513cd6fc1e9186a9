"""Errors, units, array types and atomic files."""
