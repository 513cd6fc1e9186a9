"""The ground state, and M and T from the generated kernels."""
