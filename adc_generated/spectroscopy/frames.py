"""One calculation at each of many geometries: shared among ranks, kept, and resumed."""

import json
import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from adc_generated.base.errors import ConvergenceWarning, InputError, warn
from adc_generated.base.files import FilePath, check_writable, write_text
from adc_generated.results import molecule
from adc_generated.results.loading import read_states
from adc_generated.results.records import plain
from adc_generated.results.saving import json_text
from adc_generated.results.states import States
from adc_generated.spectroscopy.bands import Ensemble
from adc_generated.spectroscopy.character import has_basis
from adc_generated.tensors.ranks import Ranks

logger = logging.getLogger(__name__)

SAME_GEOMETRY = 1e-5  # geometries drawn from a recomputed Hessian differ by its rounding

Content = dict[str, Any]  # of a JSON file


def ensemble(
    geometries: Iterable[Any],
    calculate: Callable[[Any], States],
    *,
    reference: States | None = None,
    store: FilePath | None = None,
    settings: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> Ensemble:
    """Call `calculate` on each geometry: a PySCF molecule, or plain data such as coordinates.

    Lines follow the roots of `reference`, by default the first frame. The folder `store` keeps
    each frame with `settings`, which must name all that `calculate` depends on. The ranks of
    `comm` take whole frames, so `calculate` must not use `comm` itself.
    """
    ranks = Ranks(comm)
    with ranks.together():
        if store is not None and settings is None:
            raise InputError(
                "a store needs settings, such as {'method': 'ip_adc2', 'nroots': 3}, "
                "to tell whether its frames belong to this calculation"
            )
        if not callable(calculate) or not isinstance(reference, States | None):
            raise InputError(
                "calculate must be a function that returns States, and reference States"
            )
        geometries = list(geometries)
        identities = [_identity(geometry, settings) for geometry in geometries]
        if not identities:
            raise InputError("there are no geometries")
        if not _same(identities, ranks.broadcast(identities)):
            raise InputError("the ranks were given different geometries or settings")
        outcomes: dict[int, Content | str] = {}
        if store is not None:
            outcomes |= ranks.from_first(lambda: _stored(Path(store), identities))
            _prepare(Path(store))
        waiting = [frame for frame in range(len(geometries)) if frame not in outcomes]
        mine: dict[int, Content | str] = {}
        for frame in waiting[ranks.rank :: ranks.size]:
            logger.info("frame %d of 0 to %d", frame, len(geometries) - 1)
            outcome = mine[frame] = _attempt(calculate, geometries[frame])
            if store is not None and isinstance(outcome, dict):
                _keep(_file(Path(store), frame), outcome | identities[frame])
        for owner in range(ranks.size):
            outcomes |= ranks.broadcast(mine, owner)
        return _collect([outcomes[frame] for frame in range(len(geometries))], reference)


def _identity(geometry: Any, settings: Mapping[str, Any] | None) -> Content:
    if hasattr(geometry, "atom_coords"):
        # PySCF fills in the repulsion when it is first asked for.
        geometry = plain(molecule.describe(geometry)) or {}
        geometry.pop("nuclear_repulsion_hartree", None)
    identity = plain({"frame_geometry": geometry, "frame_settings": settings})
    try:
        return json.loads(json.dumps(identity))
    except TypeError as error:
        raise InputError(
            f"geometries and settings must be molecules or plain data: {error}"
        ) from None


def _same(first: Any, second: Any, tolerance: float = SAME_GEOMETRY) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(
            _same(first[key], second[key], 0 if key == "frame_settings" else tolerance)
            for key in first
        )
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return all(_same(*pair, tolerance) for pair in zip(first, second, strict=True))
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) <= tolerance
    return first == second


def _file(store: Path, frame: int) -> Path:
    return store / f"frame-{frame:05}.json"


def _prepare(store: Path) -> None:
    try:
        store.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {store}: {error.strerror}") from None
    check_writable(_file(store, 0))


def _stored(store: Path, identities: list[Content]) -> dict[int, Content]:
    found = {}
    for path in sorted(store.glob("frame-[0-9]*.json")):
        try:
            content, frame = json.loads(path.read_bytes()), int(path.stem.removeprefix("frame-"))
            read_states(content)
            geometry, theirs = content["frame_geometry"], dict(content["frame_settings"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged or is no frame ({error}); remove it, to compute it again"
            ) from None
        ours = identities[0]["frame_settings"]
        if keys := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            raise InputError(
                f"{path} has {keys[0]} = {theirs.get(keys[0])!r}, not {ours.get(keys[0])!r}; "
                "use the same settings, or another store"
            )
        if frame < len(identities):
            if not _same(geometry, identities[frame]["frame_geometry"]):
                raise InputError(f"{path} is of another geometry or molecule; use another store")
            found[frame] = content
    logger.info("%d frames from %s", len(found), store)
    return found


def _keep(path: Path, content: Content) -> None:
    try:
        write_text(path, json_text(content))
    except (OSError, InputError) as error:
        warn(f"{path} could not be kept, so a resumed run will compute it again: {error}")


def _attempt(calculate: Callable[[Any], States], geometry: Any) -> Content | str:
    """The states as saved, so that a molecule changed in place later does not change them."""
    try:
        states = calculate(geometry)
        if not isinstance(states, States):
            return f"calculate returned {type(states).__name__}, not States"
        return states.to_dict() if np.isfinite(states.energies).all() else "an energy is not finite"
    except Exception as error:
        logger.debug("the frame failed", exc_info=True)
        return f"{type(error).__name__}: {' '.join(str(error).split())}"


def _system(states: States) -> dict[str, Any]:
    system = {"kind": states.kind, "method": states.method, "reference": states.reference}
    system |= {"self_energy": states.self_energy, "solvent": str(states.solvent)}
    if not has_basis(states):
        return system
    mol = states.mol
    molecule = sorted(mol.elements), mol.nelec
    return system | {
        "molecule": molecule,
        "basis": sorted(mol.bas_exp(n)[0] for n in range(mol.nbas)),
    }


def _collect(outcomes: list[Content | str], reference: States | None) -> Ensemble:
    frames = [None if isinstance(outcome, str) else read_states(outcome) for outcome in outcomes]
    failures = {n: outcome for n, outcome in enumerate(outcomes) if isinstance(outcome, str)}
    reference = reference or next(filter(None, frames), None)
    wanted = _system(reference) if reference else {}
    for frame, states in enumerate(frames):
        system = _system(states) if states else wanted
        if keys := [key for key in wanted if wanted[key] != system.get(key)]:
            frames[frame] = None
            failures[frame] = f"its {keys[0]} is not that of the reference, or first, geometry"
    failures = dict(sorted(failures.items()))
    if not reference or not any(frames):
        raise InputError(f"all {len(frames)} frames failed; the first: {failures[0]}")
    for frame, cause in failures.items():
        warn(f"frame {frame} failed and is left out: {cause}")
    result = Ensemble(tuple(frames), failures, reference)
    if unconverged := result._unconverged():
        warn(f"frames {unconverged} have roots that did not converge", ConvergenceWarning)
    return result
