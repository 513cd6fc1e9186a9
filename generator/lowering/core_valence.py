"""Core-valence separation: M between the configurations that have a core hole."""

from itertools import product

from generator.algebra.expression import Expression
from generator.algebra.indices import CORE, OCCUPIED, VALENCE, Index
from generator.algebra.tensors import Factor, indices_of, renamed
from generator.lowering.spin import Blocks, by_result_block
from generator.theory.matrices import VECTOR
from generator.theory.symbols import RESULT_NAME


def _configurations(factor: Factor) -> list[tuple[Index, ...]]:
    """The configurations that a factor runs over: two for a matrix, one for a vector."""
    if not factor.symbol.name.startswith((RESULT_NAME, VECTOR)):
        return []
    return [(index,) for index in factor.indices] if factor.symbol.rank == 2 else [factor.indices]


def _parts(index: Index) -> list[Index]:
    spaces = (CORE + VALENCE).upper() if index.space.isupper() else CORE + VALENCE
    return [Index(space, index.number) for space in spaces]


def separated(blocks: Blocks) -> Blocks:
    """Split the configurations' holes into core and valence; other sums keep all orbitals.

    Blocks that the result's antisymmetry relates are merged into one, at twice the weight,
    which the solver's projection spreads again.
    """
    terms = Expression()
    for equation in blocks.values():
        for coefficient, term in equation.expression:
            vectors = [factor for factor in term if _configurations(factor)]
            holes = [index for index in indices_of(vectors) if index.space.lower() == OCCUPIED]
            for choice in product(*map(_parts, holes)):
                split = renamed(term, dict(zip(holes, choice, strict=True)))
                if all(
                    any(index.space.lower() == CORE for index in configuration)
                    for factor in split
                    for configuration in _configurations(factor)
                ):
                    terms.add(coefficient, split)
    return by_result_block(terms)
