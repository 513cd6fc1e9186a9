"""Unit conversions. The values are PySCF's, repeated so that results load without importing it."""

EV_PER_HARTREE = 27.21138602
DEBYE_PER_ATOMIC_UNIT = 2.5417464157449032
