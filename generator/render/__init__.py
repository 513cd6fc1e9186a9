"""Fills the templates with Python and LaTeX, and exports to SymPy."""
