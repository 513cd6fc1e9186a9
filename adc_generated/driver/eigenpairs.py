"""The lowest eigenpairs of a job's M, resumed from its checkpoint and kept in it."""

from functools import partial

import numpy as np

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.errors import InputError
from adc_generated.base.threads import pooled
from adc_generated.driver.assembly import assemble
from adc_generated.driver.job import Job
from adc_generated.driver.options import RunOptions
from adc_generated.driver.plan import Plan
from adc_generated.driver.product_server import ProductServer
from adc_generated.matrix.configurations import whole_basis
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.solver import davidson, folded
from adc_generated.solver.davidson import Required, Roots

_LEAST_GUESS = 0.3  # the norm of a stored vector's part in a sector


def eigenpairs(
    job: Job[RunOptions], required: Required | None = None, start: list[Array] | None = None
) -> tuple[list[SpinMatrix], Roots]:
    """The first rank iterates, and the others help with its products. All get the result.

    `start` has rows for each sector, from which to begin if the checkpoint has none.
    """
    plan, matrices = assemble(job)
    server = ProductServer(matrices, job.ranks, plan.batch, one_solver=True)
    roots = None
    if job.ranks.is_first:
        roots = _lowest_roots(job, plan, matrices, server, required, start)
    server.finish()
    for matrix in matrices:
        matrix.batch = plan.final_batch
    return matrices, job.ranks.broadcast(roots)


@pooled()
def _lowest_roots(
    job: Job[RunOptions],
    plan: Plan,
    matrices: list[SpinMatrix],
    server: ProductServer,
    required: Required | None,
    start: list[Array] | None,
) -> Roots:
    options, sectors, order = job.options, server.sectors(), job.blocking.order
    nroots = min(options.nroots, sum(sector.size for sector in sectors))
    if options.irrep and not (
        nroots and any(len(s.primary_block) or not options.main_lines for s in sectors)
    ):
        what = "main line" if options.main_lines else "state"
        raise InputError(f"There is no {what} of irrep {options.irrep} in this basis.")
    # A checkpoint holds the vectors of each spin in the basis that has no symmetry.
    name = f"{job.method.kind} {'main lines' if options.main_lines else 'roots'}"
    name += f" {options.irrep.lower()}" if options.irrep else ""
    places = [whole_basis(matrix.sectors) for matrix in matrices if job.checkpoint.is_kept]

    def joined(vectors: list[Array], own: list[IntArray]) -> Array:
        rows = np.zeros((sum(map(len, vectors)), sum(map(len, own))))
        for target, part, columns in zip(
            np.split(rows, np.cumsum(list(map(len, vectors)))), vectors, own, strict=False
        ):
            target[:, columns] = part
        return rows

    def keep(vectors: list[Array], final: bool = False) -> None:
        rows = (joined(vectors[n * order : (n + 1) * order], own) for n, own in enumerate(places))
        job.checkpoint.keep_vectors(name, nroots, rows, final)

    guess = job.checkpoint.vectors(name, nroots, [sum(map(len, own)) for own in places])
    if guess:
        guess = [
            rows[:, columns] for rows, own in zip(guess, places, strict=True) for columns in own
        ]
        guess = [rows[np.linalg.norm(rows, axis=1) > _LEAST_GUESS] for rows in guess]
    search = partial(davidson.lowest_roots, main_lines=options.main_lines, required=required)
    roots = (folded.lowest_roots if plan.folds else search)(
        sectors,
        nroots,
        tol=options.tol,
        max_cycle=options.max_cycle,
        max_vectors=plan.solver_vectors,
        guess=guess or start,
        on_iteration=keep if places else None,
        multiply=server.multiply,
    )
    if places:
        keep(roots.by_sector(sectors), final=True)
    return roots


def by_spin(matrices: list[SpinMatrix], roots: Roots) -> list[tuple[SpinMatrix, list[Array]]]:
    """Each matrix, and its roots as rows for each irrep."""
    vectors = roots.by_sector([sector for matrix in matrices for sector in matrix.sectors])
    order = len(matrices[0].sectors)
    return [(matrix, vectors[n * order : (n + 1) * order]) for n, matrix in enumerate(matrices)]


def moments(matrices: list[SpinMatrix], roots: Roots) -> list[Array]:
    """T times each root, over the active orbitals of its spin and with its vector's sign."""
    parts = [matrix.amplitudes(vectors) for matrix, vectors in by_spin(matrices, roots)]
    rows = [iter(rows) for part in parts for rows in part]
    return [next(rows[n]) for n in roots.sectors]


def main_parts(matrices: list[SpinMatrix], roots: Roots) -> Array:
    """The 1h or 1p part of each root, over the mean field's active orbitals of every spin."""
    starts = np.cumsum([0, *(matrix.turn.shape[1] for matrix in matrices)])
    parts = np.zeros((len(roots.vectors), starts[-1]))
    for part, sector, vector in zip(parts, roots.sectors, roots.vectors, strict=True):
        spin, irrep = divmod(int(sector), len(matrices[0].sectors))
        matrix = matrices[spin]
        space, packing = next(iter(matrix.sectors[irrep].packings.items()))
        first = (space == "v") * len(matrix.ground.spin(space).occupied_energies)
        turn = matrix.turn[first + packing.entries]
        part[starts[spin] : starts[spin + 1]] = vector[: packing.size] @ turn
    return parts
