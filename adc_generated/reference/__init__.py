"""From a mean field to active orbitals: checks, selection and symmetry."""
