"""What is built on results: solvent shifts, spin-orbit levels, bands and basis-set limits."""
