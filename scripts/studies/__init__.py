"""The studies of scripts/reproduce.py, against the literature and experiment."""
