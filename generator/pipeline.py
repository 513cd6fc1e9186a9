"""The stages in order: derive the equations, lower them to kernels, render the files."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from generator.lowering import modules
from generator.lowering.building import Module
from generator.render.equations import document
from generator.render.python import (
    KERNELS,
    Files,
    entry_file,
    kernel_file,
    methods_file,
    package_file,
)
from generator.theory.derivation import derive
from generator.theory.methods import REFERENCES, Method

EQUATIONS = "docs/equations"


def kernel_files(methods: Sequence[Method], reference: str) -> Files:
    """Every kernel for one kind of mean field."""
    lowered: dict[str, Module] = {}
    for method in methods:
        if reference in method.level.references:
            # Hamiltonian and cluster operator -> spin-orbital equations
            derivation = derive(method, reference)
            # equations -> spin blocks -> optimised graphs -> scheduled steps
            modules.add_method(lowered, derivation, reference)
    files = package_file(f"{KERNELS}/{reference}", f"Kernels for {reference.upper()} references.")
    files |= package_file(f"{KERNELS}/{reference}/ground", "One ground-state quantity a module.")
    for module in lowered.values():
        # steps -> statements -> Python
        files |= kernel_file(module, reference)
    return files


def generate(methods: Sequence[Method]) -> Files:
    """The text of every file that these methods need."""
    files = package_file(KERNELS, "The generated kernels. Nothing here is public.")
    files |= methods_file()
    with ProcessPoolExecutor(len(REFERENCES)) as pool:
        kernels = pool.map(partial(kernel_files, methods), REFERENCES)
        for method in methods:
            files |= entry_file(method, modules.properties_name(method))
            page = document(derive(method, "uhf"), "uhf", "equations.md")
            files[f"{EQUATIONS}/{method.name}.md"] = page
        for more in kernels:
            files |= more
    return files
