"""Python source for the kernel and entry modules."""

import subprocess
import sys

from generator.lowering.building import Module
from generator.render.entry import entry_source
from generator.render.environment import ROOT, fill
from generator.render.kernels import printers
from generator.theory.methods import LEVELS, Method

Files = dict[str, str]  # text by path from the project's root

KERNELS = "adc_generated/kernels"


def _formatted(path: str, source: str) -> Files:
    """Drop unused imports and lay the code out as the written code is."""
    for command in (["check", "--select", "F401,I", "--fix-only"], ["format"]):
        source = subprocess.run(
            [sys.executable, "-m", "ruff", *command, "--quiet", "--stdin-filename", path, "-"],
            input=source,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            check=True,
            cwd=ROOT,
        ).stdout
    return {path: source}


def kernel_file(module: Module, reference: str) -> Files:
    source = fill(
        f"{module.template}.py",
        module=module,
        printers=printers(module.functions, reference == "rhf"),
        reference=reference,
        needs=module.needs(),
        **module.fields,
    )
    return _formatted(f"{KERNELS}/{reference}/{module.name}.py", source)


def package_file(folder: str, docstring: str) -> Files:
    return {f"{folder}/__init__.py": fill("package.py", docstring=docstring)}


def methods_file() -> Files:
    return _formatted("adc_generated/base/methods.py", fill("methods.py", levels=LEVELS))


def entry_file(method: Method, properties: str) -> Files:
    return _formatted(f"adc_generated/{method.name}.py", entry_source(method, properties))
