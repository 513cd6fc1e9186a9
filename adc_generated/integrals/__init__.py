"""Two-electron integrals over the active orbitals, exact and fitted."""
