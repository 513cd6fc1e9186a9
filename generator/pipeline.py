"""The stages in order: derive the equations, lower them to kernels, render the files."""

from concurrent.futures import ProcessPoolExecutor

from generator.lowering import modules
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
from generator.theory.methods import METHODS, REFERENCES

EQUATIONS = "docs/equations"


def kernel_files(reference: str) -> Files:
    """Every kernel for one kind of mean field."""
    lowered: dict[str, modules.Module] = {}
    for method in METHODS.values():
        if reference in method.level.references:
            # Hamiltonian and cluster operator -> spin-orbital equations
            derivation = derive(method, reference)
            # equations -> spin blocks -> optimised graphs -> scheduled steps
            modules.add_method(lowered, derivation, reference)
    files = package_file(f"{KERNELS}/{reference}", f"Kernels for {reference.upper()} references.")
    files |= package_file(f"{KERNELS}/{reference}/ground", "One ground-state quantity a module.")
    for module in lowered.values():
        # steps -> Python
        files |= kernel_file(module, reference)
    return files


def generate() -> Files:
    """The text of every generated file."""
    files = package_file(KERNELS, "The generated kernels. Nothing here is public.")
    files |= methods_file()
    with ProcessPoolExecutor(len(REFERENCES)) as pool:
        kernels = pool.map(kernel_files, REFERENCES)
        for method in METHODS.values():
            files |= entry_file(method, modules.properties_name(method))
            page = document(derive(method, "uhf"), "uhf", "equations.md")
            files[f"{EQUATIONS}/{method.name}.md"] = page
        for more in kernels:
            files |= more
    return files
