"""The SCF's place in a checkpoint, which spares a resumed command from running it again."""

import logging
import re
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing
from typing import Any

from adc_generated.cli.console import NOTE
from adc_generated.cli.hartree_fock import SOLUTION, handed_over
from adc_generated.driver import fingerprint
from adc_generated.driver.checkpoint import known_before_scf
from adc_generated.driver.checkpoint_file import CheckpointFile

logger = logging.getLogger(__name__)


def resumed_scf(options: Namespace, unsolved: Any, kind: str, solve: Callable[[], Any]) -> Any:
    """`unsolved` with the stored solution, or else what `solve` gives."""
    mol = unsolved.mol
    inputs = known_before_scf(options.method, kind, unsolved)
    inputs |= {"--stability": options.stability, "point group": mol.groupname}
    if options.solvent:  # the library's own entry will hold the reaction field too
        inputs["one-electron Hamiltonian in vacuum"] = inputs.pop("one-electron Hamiltonian")
    if not mol.nbas:
        inputs["FCIDUMP file"] = [fingerprint.of_repulsion(unsolved, None, mol.nao), mol.enuc]
    with closing(CheckpointFile(options.checkpoint)) as file:
        solution, stored = file.read("mean field"), file.read("inputs") or {}
        for flag, name in {"--fit-scf": options.fit_scf, "--solvent": options.solvent}.items():
            inputs = {flag: re.sub("[-_ ]", "", name or "none").lower()} | inputs
            if solution and name and flag not in stored:  # from before there was that flag
                file.refuse_other(f"{flag} (none, not {name})")
        file.require(inputs)
        if solution:
            logger.log(NOTE, "resuming from %s, which holds the SCF", options.checkpoint)
            return handed_over(unsolved.set(**solution))
        mf = solve()
        # A file from Python may yet be refused for its orbitals, and must then be untouched.
        if file.is_new:
            file.put("mean field", {name: getattr(mf, name) for name in SOLUTION})
            file.write()
        return mf
