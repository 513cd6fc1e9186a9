"""Two-electron integrals over the active orbitals, exact or fitted, within a memory budget."""
