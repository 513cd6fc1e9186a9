"""Derives the ADC equations and writes the kernels. Never imported at run time."""
