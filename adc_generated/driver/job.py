"""A call whose input has been checked, agreed among the ranks and matched with its checkpoint."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from adc_generated.driver.blocking import Blocking, active_irreps, checked_symmetry, kernel_group
from adc_generated.driver.checkpoint import Checkpoint
from adc_generated.driver.fno_options import check_fno
from adc_generated.driver.options import Options, SolverOptions, positive_number
from adc_generated.driver.same_input import require_same, shared_fit, shared_reference
from adc_generated.integrals.fit import Fit
from adc_generated.reference.checksum import without_edits
from adc_generated.reference.mean_field import hamiltonian_owner
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.kernel import Method
from adc_generated.tensors.ranks import Ranks

AnyOptions = TypeVar("AnyOptions", bound=Options)


@dataclass(frozen=True)
class Job(Generic[AnyOptions]):
    method: Method
    options: AnyOptions
    mf: Any  # whose integrals are used
    reference: Reference
    blocking: Blocking
    fit: Fit | None  # None for exact integrals
    ranks: Ranks
    checkpoint: Checkpoint

    @property
    def stored_basis(self) -> str:
        """What marks a checkpoint's tensors as being in these blocks and of this precision."""
        precision = self.options.precision.removeprefix("double")
        return self.blocking.digest + precision if self.checkpoint.is_kept else ""


@contextmanager
def open_job(method: Method, mf: Any, options: AnyOptions) -> Iterator[Job[AnyOptions]]:
    """All ranks enter together, and an error on one is raised on all."""
    ranks = Ranks(getattr(options, "comm", None))
    with ranks.together(), without_edits():
        options = options.checked()
        check_fno(method, options)
        recorded = {"method": method.title, **options.recorded()}
        require_same(ranks, {name: repr(value) for name, value in recorded.items()})
        with closing(Checkpoint(getattr(options, "checkpoint", None), ranks)) as checkpoint:
            reference = shared_reference(ranks, mf, options)
            budget = mf.max_memory if options.max_memory is None else options.max_memory
            budget = min(ranks.gather(positive_number("max_memory", budget)))
            mf = hamiltonian_owner(mf)
            fit = shared_fit(ranks, mf, options, reference)
            reference = checkpoint.resume(method, mf, options, reference, fit)
            options = replace(options, max_memory=budget)
            # `matrix` promises a basis in the mean field's orbitals, and old checkpoints have one.
            is_unblocked = checkpoint.lacks_blocks and options.point_group == "auto"
            keep = is_unblocked or not isinstance(options, SolverOptions)
            symmetry = ranks.from_first(
                lambda: checked_symmetry(reference, mf, fit, options.point_group, keep)
            )
            excitations = 0 if is_unblocked else method.load(reference.kind, False).excitations
            irreps = active_irreps(symmetry.spins)
            blocking = Blocking(
                symmetry, *kernel_group(symmetry.group, irreps, excitations, options.point_group)
            )
            yield Job(method, options, mf, reference, blocking, fit, ranks, checkpoint)
