"""The Green's function of a symmetric operator at many frequencies."""
