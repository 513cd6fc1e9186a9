"""Sectors made from explicit matrices, for testing the solvers."""

import tracemalloc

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

    def moment_rows(self, orbitals):
        return self.moments[list(orbitals)]


def model_sector(size, primary_count, seed=0, mixing=0.05, top=6.0):
    """An ADC-like matrix: lines from 0.4 up, satellites from 0.8 to `top` that mix by `mixing`."""
    random = np.random.default_rng(seed)
    noise = random.normal(size=(size, size)) / np.sqrt(2 * max(size, 1))
    noise += noise.T
    matrix = 0.2 * noise
    matrix[primary_count:, primary_count:] = mixing * noise[primary_count:, primary_count:]
    lines = np.linspace(0.4, 1.0, primary_count)
    matrix += np.diag(np.concatenate([lines, np.linspace(0.8, top, size - primary_count)]))
    moments = 0.05 * random.normal(size=(primary_count + 3, size)) / np.sqrt(max(size, 1))
    moments[:primary_count, :primary_count] += np.eye(primary_count)
    return DenseSector(matrix, primary_count, moments)


class LongSector(DenseSector):
    """Long vectors at little cost: a diagonal plus low-rank terms. `apply` has no temporaries."""

    def __init__(self, size, primary_count, satellites_are_diagonal=False, seed=0, strength=0.5):
        random = np.random.default_rng(seed)
        self.size = size
        lines = np.linspace(0.4, 1.0, primary_count)
        self.diagonal = np.concatenate([lines, 0.8 + 0.02 * np.arange(size - primary_count) ** 0.7])
        self.primary_block = np.diag(lines)
        self.satellites_are_diagonal = satellites_are_diagonal
        self.orbital_count = primary_count
        self.moments = np.eye(primary_count, size) + 1e-4 * random.random((primary_count, size))
        coupling = random.normal(size=(primary_count + 2, size)) * strength / np.sqrt(size)
        coupling[:, :primary_count] = 0.0
        mixing = coupling[primary_count:] * (not satellites_are_diagonal)
        units = np.eye(primary_count, size)
        self._left = np.vstack([units, coupling[:primary_count], mixing])
        self._right = np.vstack([coupling[:primary_count], units, mixing])

    def apply(self, vectors):
        images = (vectors @ self._left.T) @ self._right
        for image, vector in zip(images, vectors, strict=True):
            for start in range(0, self.size, 4096):
                part = slice(start, start + 4096)
                image[part] += self.diagonal[part] * vector[part]
        return images


def peak_vectors(function, size):
    """Call `function`; return its result and the most memory it held, in vectors."""
    tracemalloc.start()
    try:
        result = function()
        return result, tracemalloc.get_traced_memory()[1] / (8 * size)
    finally:
        tracemalloc.stop()
