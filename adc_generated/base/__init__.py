"""Errors, units, array types, atomic files and the thread pool."""
