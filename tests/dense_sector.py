"""A `Sector` made from explicit matrices, for testing the solvers."""

import numpy as np


class DenseSector:
    def __init__(self, matrix, primary_count, moments=None, diagonal=None):
        self.matrix = matrix
        self.moments = moments
        self.size = len(matrix)
        self.primary_block = matrix[:primary_count, :primary_count]
        self.diagonal = np.diag(matrix).copy() if diagonal is None else diagonal
        satellites = matrix[primary_count:, primary_count:]
        self.satellites_are_diagonal = np.array_equal(
            satellites, np.diag(self.diagonal[primary_count:])
        )
        self.orbital_count = 0 if moments is None else len(moments)
        self.products = 0

    def apply(self, vectors):
        self.products += len(vectors)
        return vectors @ self.matrix

    def amplitudes(self, vectors):
        return vectors @ self.moments.T

    def moment_rows(self, orbitals):
        return self.moments[list(orbitals)]
