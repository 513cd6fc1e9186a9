"""ADC by brute force, as dense matrices over all determinants of a few orbitals.

This shares nothing with the generator or the solver, and holds no working equation. The ground
state is e^A |HF>, with A = T - T' and every excitation rank in T, solved order by order. Then

    M = <mu| e^-A H e^A |nu> - E delta,        T = <mu| e^-A a_p e^A |HF>,

and each block is cut off at its order. A *series* is a list whose entry k is of order k. A
determinant is a pair of bit strings, alpha and beta, so operators are sums of Kronecker products.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from pyscf import ao2mo, scf


@dataclass(frozen=True)
class Orders:
    matrix: dict  # by pair of classes; class 1 is 1h or 1p, class 2 is 2h1p or 2p1h
    moments: dict  # by class
    energy: int


METHODS = {
    "adc2": Orders({(1, 1): 2, (1, 2): 1, (2, 2): 0}, {1: 2, 2: 1}, 2),
    "adc2x": Orders({(1, 1): 2, (1, 2): 1, (2, 2): 1}, {1: 2, 2: 2}, 2),
    "adc3": Orders({(1, 1): 3, (1, 2): 2, (2, 2): 1}, {1: 3, 2: 2}, 3),
    "adc4": Orders(
        {(1, 1): 4, (1, 2): 3, (2, 2): 2, (1, 3): 2, (2, 3): 1, (3, 3): 0}, {1: 3, 2: 2, 3: 1}, 4
    ),
}
PROPERTY_ORDER = 2  # of the ground state and class 1; a further class on either side takes one off


def exponential(generator, series):
    """e^A times a series, where `generator` maps each order to that part of A."""
    total, term = list(series), series
    for power in range(1, len(series)):
        term = [
            sum(
                (generator[n - k] @ term[k] for k in range(power - 1, n) if term[k].any()),
                np.zeros_like(series[0]),
            )
            / power
            for n in range(len(series))
        ]
        total = [old + new for old, new in zip(total, term, strict=True)]
    return total


def constant(vectors, order):
    return [vectors] + [np.zeros_like(vectors)] * order


def up_to(order, pairing, left, right):
    """The product of two series, summed through `order`."""
    return sum(pairing(left[k], sum(right[: order - k + 1])) for k in range(order + 1))


def overlaps(left, right):
    return left.T @ right


class Strings:
    """All ways to put `count` electrons of one spin into `size` orbitals."""

    def __init__(self, size, count):
        self.size, self.count = size, count
        self.bits = [bits for bits in range(2**size) if bits.bit_count() == count]
        self.filled = np.array(self.bits, dtype=int)[:, None] >> np.arange(size) & 1

    def operator(self, created, removed, source):
        """The matrix, from the strings `source` to these, that removes and then creates."""
        matrix = np.zeros((len(self.bits), len(source.bits)))
        steps = [(p, 1) for p in removed] + [(p, 0) for p in created]
        for column, bits in enumerate(source.bits):
            sign = 1
            for orbital, needed in steps:
                if bits >> orbital & 1 != needed:
                    break
                sign *= (-1) ** (bits % 2**orbital).bit_count()
                bits ^= 2**orbital
            else:
                matrix[self.bits.index(bits), column] = sign
        return matrix

    @cached_property
    def hops(self):
        """The matrix of a_p' a_q for every p and q."""
        orbitals = range(self.size)
        return np.array([[self.operator([p], [q], self) for q in orbitals] for p in orbitals])

    def excitations(self, ground, reference):
        """For each string of `ground`, the operator that makes it from the `reference` one."""
        operators = []
        for row, filled in enumerate(ground.filled):
            created = np.flatnonzero(filled > reference).tolist()
            removed = np.flatnonzero(filled < reference).tolist()
            sign = ground.operator(created, removed, ground)[row].sum()
            operators.append(sign * self.operator(created, removed, self))
        return np.array(operators)


def couple(weights, alpha, beta):
    """The sum over x and y of weights[x, y] times kron(alpha[x], beta[y])."""
    rank = weights.ndim // 2
    blocks = np.tensordot(alpha, np.tensordot(weights, beta, rank), (range(rank), range(rank)))
    size = alpha.shape[-1] * beta.shape[-1]
    return blocks.transpose(0, 2, 1, 3).reshape(size, size)


class Sector:
    """The determinants with given numbers of alpha and beta electrons."""

    def __init__(self, space, counts):
        self.space = space
        self.strings = [Strings(space.size, count) for count in counts]
        self.shape = tuple(len(strings.bits) for strings in self.strings)
        self.size = self.shape[0] * self.shape[1]
        self._generator = {}

    def total(self, weights):
        """For each determinant, the sum of `weights[spin]` over its filled orbitals."""
        alpha, beta = (s.filled @ w for s, w in zip(self.strings, weights, strict=True))
        return np.add.outer(alpha, beta).ravel()

    def holes(self, among):
        among = among & self.space.occupied
        return among.sum() - self.total(among)

    def particles(self, among):
        return self.total(among & ~self.space.occupied)

    @cached_property
    def is_active(self):
        return self.holes(self.space.frozen) + self.particles(self.space.frozen) == 0

    @cached_property
    def zeroth_order(self):
        return self.total(self.space.levels)

    @cached_property
    def perturbation(self):
        same_spin = []
        for spin, strings in enumerate(self.strings):
            hops, repulsion = strings.hops, self.space.repulsion(spin, spin)
            one_body = self.space.one_body[spin] - np.einsum("prrq->pq", repulsion) / 2
            pairs = (hops @ np.tensordot(repulsion, hops, 2)).sum(axis=(0, 1))
            same_spin.append(np.tensordot(one_body, hops, 2) + pairs / 2)
        alpha, beta = self.strings
        return (
            np.kron(same_spin[0], np.eye(self.shape[1]))
            + np.kron(np.eye(self.shape[0]), same_spin[1])
            + couple(self.space.repulsion(0, 1), alpha.hops, beta.hops)
            - np.diag(self.zeroth_order)
        )

    def hamiltonian(self, series):
        result = [self.zeroth_order[:, None] * term for term in series]
        for order in range(1, len(series)):
            result[order] += self.perturbation @ series[order - 1]
        return result

    @cached_property
    def _excitations(self):
        spins = zip(self.strings, self.space.ground.strings, self.space.occupied, strict=True)
        return [strings.excitations(ground, occupied) for strings, ground, occupied in spins]

    def generator(self, order):
        """The parts of A through `order`."""
        for k in range(len(self._generator) + 1, order + 1):
            cluster = couple(self.space.amplitudes(k), *self._excitations)
            self._generator[k] = cluster - cluster.T
        return self._generator

    def correlated(self, vectors, order):
        """The series of e^A times the columns of `vectors`."""
        return exponential(self.generator(order), constant(vectors, order))

    @cached_property
    def spin_square(self):
        """S^2 = S- S+ + Sz (Sz + 1)."""
        alpha, beta = self.strings
        overlap = self.space.orbitals[0].T @ self.space.overlap @ self.space.orbitals[1]
        flips = couple(np.einsum("pq,rs->rpqs", overlap, overlap), alpha.hops, beta.hops)
        projection = (alpha.count - beta.count) / 2
        return (beta.count + projection * (projection + 1)) * np.eye(self.size) - flips

    def spin_squares(self, bras, kets):
        return np.sum(bras * (self.spin_square @ kets), axis=0)

    def densities(self, bras, kets):
        """<bra| a_p' a_q |ket> for each pair of columns, by spin and in the AO basis."""
        bras, kets = (vectors.T.reshape(-1, *self.shape) for vectors in (bras, kets))
        traced = bras @ kets.transpose(0, 2, 1), bras.transpose(0, 2, 1) @ kets
        spins = zip(self.space.orbitals, traced, self.strings, strict=True)
        return np.stack(
            [c @ np.tensordot(d, s.hops, ((1, 2), (2, 3))) @ c.T for c, d, s in spins], axis=1
        )


class DeterminantSpace:
    """The correlated ground state of a mean field. `frozen` lists orbitals, for both spins."""

    def __init__(self, mf, frozen=(), highest_excitation=np.inf):
        self.highest_excitation = highest_excitation
        if isinstance(mf, scf.uhf.UHF):
            self.orbitals, self.occupied = np.array(mf.mo_coeff), np.array(mf.mo_occ) > 0
        else:
            self.orbitals = np.array([mf.mo_coeff] * 2)
            self.occupied = np.array([mf.mo_occ > 0, mf.mo_occ > 1])
        self.restricted = not isinstance(mf, scf.uhf.UHF) and np.array_equal(*self.occupied)
        self.size = self.occupied.shape[1]
        self.frozen = np.isin(np.arange(self.size), frozen) & np.ones_like(self.occupied)
        self.overlap = mf.get_ovlp()
        packed = mf.mol.intor("int2e", aosym="s8") if mf._eri is None else mf._eri
        self._integrals = ao2mo.restore(1, packed, len(self.overlap))
        self._make_canonical(mf.get_hcore(), keep_fock_ov=isinstance(mf, scf.rohf.ROHF))

        self.ground = Sector(self, self.occupied.sum(axis=1))
        self.determinant = 1.0 * (self.ground.holes(self.occupied) == 0)[:, None]
        self._amplitudes, self._energies, self._sectors = {}, {}, {}

    def _make_canonical(self, hcore, keep_fock_ov):
        densities = [c[:, o] @ c[:, o].T for c, o in zip(self.orbitals, self.occupied, strict=True)]
        coulomb = np.einsum("pqrs,rs->pq", self._integrals, sum(densities))
        self.levels, self.one_body = [], []
        cores = np.broadcast_to(hcore, (2, *coulomb.shape))
        for spin, (c, occupied) in enumerate(zip(self.orbitals, self.occupied, strict=True)):
            fock = (
                cores[spin] + coulomb - np.einsum("prqs,rs->pq", self._integrals, densities[spin])
            )
            for block in (occupied & ~self.frozen[spin], ~occupied & ~self.frozen[spin]):
                c[:, block] = c[:, block] @ np.linalg.eigh(c[:, block].T @ fock @ c[:, block])[1]
            fock = c.T @ fock @ c
            # For RHF and UHF this block is only what the SCF left unconverged.
            neglected = 0 if keep_fock_ov else fock * (occupied[:, None] != occupied)
            self.levels.append(fock.diagonal())
            self.one_body.append(c.T @ cores[spin] @ c - neglected)

    def repulsion(self, first, second):
        a, b = self.orbitals[first], self.orbitals[second]
        return np.einsum("wxyz,wp,xq,yr,zs->pqrs", self._integrals, a, a, b, b, optimize=True)

    def amplitudes(self, order):
        """That order of T, from e^-A H e^A |HF> having no excited part."""
        if order not in self._amplitudes:
            ground = self.ground
            lower = {k: a for k, a in ground.generator(order - 1).items() if k < order}
            lower[order] = np.zeros((ground.size, ground.size))
            state = exponential(lower, constant(self.determinant, order))
            residual = exponential({k: -a for k, a in lower.items()}, ground.hamiltonian(state))
            gaps = ground.zeroth_order - ground.zeroth_order @ self.determinant
            excited = ground.is_active & (self.determinant[:, 0] == 0)
            excited &= ground.holes(self.occupied) <= self.highest_excitation
            amplitudes = np.zeros(ground.size)
            amplitudes[excited] = -residual[order][excited, 0] / gaps[excited]
            self._amplitudes[order] = amplitudes.reshape(ground.shape)
            self._energies[order] = overlaps(self.determinant, residual[order]).item()
        return self._amplitudes[order]

    def energy(self, order):
        """The part of the ground state's electronic energy that is of this order."""
        if order == 0:
            return (self.ground.zeroth_order @ self.determinant).item()
        self.amplitudes(order)
        return self._energies[order]

    def correlation_energy(self, order):
        return sum(self.energy(k) for k in range(2, order + 1))

    def ground_value(self, name, order=PROPERTY_ORDER):
        """`name` is "densities" or "spin_squares"."""
        state = self.ground.correlated(self.determinant, order)
        return up_to(order, getattr(self.ground, name), state, state)[0]

    def sector(self, process, spin):
        if (process, spin) not in self._sectors:
            counts = self.occupied.sum(axis=1)
            counts[spin] += {"ip": -1, "ea": 1}[process]
            exists = 0 <= counts[spin] <= self.size
            self._sectors[process, spin] = Sector(self, counts) if exists else None
        return self._sectors[process, spin]

    def solve(self, process, orders, core=None, double_core_holes=True):
        """All states of "ip" or "ea"; `core` lists orbitals, for both spins."""
        channels = [
            Channel(self, process, spin, orders, core, double_core_holes)
            for spin in ((0,) if self.restricted else (0, 1))
            if self.sector(process, spin)
        ]
        return Solution(channels)


class Channel:
    """M and T for removing or adding an electron of one spin."""

    def __init__(self, space, process, spin, orders, core, double_core_holes):
        self.space, self.spin, self.orders = space, spin, orders
        self.sector = sector = space.sector(process, spin)
        everything = np.ones_like(space.occupied)
        classes = 1 + np.minimum(sector.holes(everything), sector.particles(everything))
        kept = sector.is_active
        if core is not None:
            core_holes = sector.holes(everything & np.isin(np.arange(space.size), core))
            kept = kept & (core_holes >= 1 if double_core_holes else core_holes == 1)
        self.bases = {c: self._basis(kept & (classes == c)) for c in orders.moments}

        self.states = {}
        for c, basis in self.bases.items():
            needed = [order for pair, order in orders.matrix.items() if c in pair]
            self.states[c] = sector.correlated(basis, max(orders.moments[c], *needed))
        self.matrix = self._matrix()
        self.moments = self._moments(process)
        self.energies, self.vectors = np.linalg.eigh(self.matrix)
        self.factors = np.sum((self.moments @ self.vectors) ** 2, axis=0)

    def _basis(self, chosen):
        basis = np.eye(self.sector.size)[:, chosen]
        if not self.space.restricted:
            return basis
        values, vectors = np.linalg.eigh(self.sector.spin_square[np.ix_(chosen, chosen)])
        return basis @ vectors[:, np.isclose(values, 0.75)]

    def _matrix(self):
        images = {c: self.sector.hamiltonian(series) for c, series in self.states.items()}
        blocks = {}
        for (c, d), order in self.orders.matrix.items():
            block = up_to(order, overlaps, self.states[c], images[d])
            if c == d:
                block -= sum(map(self.space.energy, range(order + 1))) * np.eye(len(block))
            blocks[c, d], blocks[d, c] = block, block.T
        return np.block([[blocks[c, d] for d in self.bases] for c in self.bases])

    def _moments(self, process):
        """Rows are the active orbitals, in the mean field's order."""
        space, spin = self.space, self.spin
        source, target = space.ground.strings[spin], self.sector.strings[spin]
        operators = np.array(
            [
                target.operator(*(([], [p]) if process == "ip" else ([p], [])), source)
                for p in np.flatnonzero(~space.frozen[spin]).tolist()
            ]
        )
        subscripts = ("pxa,ab->xbp", "pxb,ab->axp")[spin]
        images = [
            np.einsum(subscripts, operators, term.reshape(space.ground.shape)).reshape(
                self.sector.size, -1
            )
            for term in space.ground.correlated(
                space.determinant, max(self.orders.moments.values())
            )
        ]
        return np.hstack(
            [up_to(k, overlaps, images, self.states[c]) for c, k in self.orders.moments.items()]
        )

    def _series(self, root):
        """For each class, the series of its part of a state."""
        ends = np.cumsum([basis.shape[1] for basis in self.bases.values()])
        parts = zip(self.bases, np.split(self.vectors[:, [root]], ends[:-1]), strict=True)
        return {c: [term @ part for term in self.states[c]] for c, part in parts}

    def between(self, name, bra, ket, main_order=PROPERTY_ORDER):
        """y B x for two roots; `name` is "densities" or "spin_squares"."""
        left, right, value = self._series(bra), self._series(ket), 0
        for c, d in product(self.bases, repeat=2):
            order = max(0, main_order + 2 - c - d)
            value = value + up_to(order, getattr(self.sector, name), left[c], right[d])[0]
            if c == d:
                overlap = overlaps(left[c][0], right[c][0]).item()
                value = value - self.space.ground_value(name, order) * overlap
        return value

    def value(self, name, root, order=PROPERTY_ORDER):
        return self.space.ground_value(name, order) + self.between(name, root, root, order)


class Solution:
    """The states of all channels together, in ascending order."""

    def __init__(self, channels):
        self.channels = channels
        roots = [(channel, k) for channel in channels for k in range(len(channel.energies))]
        self._roots = sorted(roots, key=lambda root: root[0].energies[root[1]])
        self.energies = np.array([channel.energies[k] for channel, k in self._roots])
        self.factors = np.array([channel.factors[k] for channel, k in self._roots])

    def densities(self, count, order=PROPERTY_ORDER):
        roots = self._roots[:count]
        return np.array([channel.value("densities", k, order) for channel, k in roots])

    def spin_squares(self, count):
        return np.array([channel.value("spin_squares", k) for channel, k in self._roots[:count]])
