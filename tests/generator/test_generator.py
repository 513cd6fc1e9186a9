"""python -m generator: showing equations, finding stale files, and repeatable output."""

import json
import os
import re
import subprocess
import sys

import pytest
import sympy

from generator import __main__ as command
from generator.render.environment import ROOT

FILES = {
    "adc_generated/ip_adc2.py": "entry\n",
    "adc_generated/kernels/rhf/ground/t2_1.py": "kernel\n",
    "docs/equations/ip_adc2.md": "page\n",
}
ORPHANS = [
    "adc_generated/ea_adc9.py",
    "adc_generated/kernels/uhf/ground/t9_9.py",
    "docs/equations/ea_adc9.md",
]
REDUCED_GENERATION = """
import json
from generator.lowering import modules
from generator.lowering.ground import ground_module
from generator.render.equations import document
from generator.render.python import entry_file, kernel_file
from generator.theory.derivation import derive
from generator.theory.methods import METHODS

files = {}
for name, reference in (("ea_adc3", "rhf"), ("ip_adc3", "uhf")):
    derivation = derive(METHODS[name], reference)
    files |= kernel_file(modules.method_module(derivation, reference), reference)
    files |= kernel_file(ground_module("t2_2", derivation, reference), reference)
    files |= entry_file(METHODS[name], modules.properties_name(METHODS[name]))
    files[f"docs/equations/{name}.md"] = document(derivation, "uhf", "equations.md")
print(json.dumps(files))
"""


def shown(capsys, *arguments):
    assert command.main(["--show", *arguments]) == 0
    return capsys.readouterr().out


def test_show_prints_terms_with_their_count_and_scaling(capsys):
    text = shown(capsys, "ea_adc3")
    assert "Energy, order 2    (terms: 1; cost: o^2 v^2)" in text
    assert "+ 1/4 t2_1[iajb] v[iajb]" in text
    assert "M x, 2p1h/2p1h, order 1    (terms: 2; cost: o v^4)" in text
    counts = re.findall(r"\(terms: (\d+);", text)
    assert sum(map(int, counts)) == len(re.findall(r"^ +[+-] ", text, re.MULTILINE))


def test_show_in_latex(capsys):
    text = shown(capsys, "ea_adc3", "--format", "latex")
    assert r"\frac{1}{4} t_{ij}^{ab(1)} \langle ij \Vert ab \rangle" in text
    equations = shown(capsys, "ea_adc3").count("(terms:")
    assert text.count(r"\begin{aligned}") == text.count(r"\end{aligned}") == equations
    assert text.count("{") == text.count("}")
    assert text.count(r"\Big[") == text.count(r"\Big]")


def test_show_in_sympy_reads_back(capsys):
    lines = shown(capsys, "ip_adc2", "--format", "sympy").splitlines()
    bases = {name: sympy.IndexedBase(name) for name in ("v", "u", "x1", "x2", "t1_2", "t2_1")}
    read = {
        title: sympy.parse_expr(line, dict(bases))
        for title, line in zip(lines[::2], lines[1::2], strict=True)
    }
    slots = sympy.symbols("i a j b")
    assert read["# Energy, order 2"] == bases["t2_1"][slots] * bases["v"][slots] / 4


def test_only_rohf_shows_the_fock_block(capsys):
    assert " f[ia]" in shown(capsys, "ip_adc2", "--rohf")
    assert " f[" not in shown(capsys, "ip_adc2")


def test_show_refuses_an_unknown_method(capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(["--show", "ip_adc9"])
    assert "ip_adc3" in capsys.readouterr().err


@pytest.fixture
def tree(tmp_path, monkeypatch):
    """A project with three generated files and a written one."""
    monkeypatch.setattr(command, "ROOT", tmp_path)
    monkeypatch.setattr(command, "generate", lambda methods: dict(FILES))
    assert command.main([]) == 0
    (tmp_path / "adc_generated/version.py").write_text("written\n")
    return tmp_path


def contents(tree):
    paths = [path for path in tree.rglob("*") if path.is_file()]
    return {path.relative_to(tree).as_posix(): path.read_text() for path in paths}


def test_check_passes_after_a_generation(tree):
    assert FILES.items() <= contents(tree).items()
    assert command.main(["--check"]) == 0


@pytest.mark.parametrize(
    ("path", "text"),
    [pytest.param(path, "edited\n", id=f"stale {path}") for path in FILES]
    + [pytest.param(path, None, id=f"missing {path}") for path in FILES]
    + [pytest.param(path, "left over\n", id=f"orphaned {path}") for path in ORPHANS],
)
def test_check_names_a_wrong_file_and_a_generation_mends_it(tree, capsys, path, text):
    sound = contents(tree)
    if text is None:
        (tree / path).unlink()
    else:
        (tree / path).parent.mkdir(parents=True, exist_ok=True)
        (tree / path).write_text(text)
    damaged = contents(tree)

    assert command.main(["--check"]) == 1
    [complaint] = capsys.readouterr().err.splitlines()
    assert path in complaint
    assert contents(tree) == damaged

    assert command.main([]) == 0
    assert contents(tree) == sound


@pytest.mark.parametrize("seed", ["1", "2"])
def test_any_hash_seed_gives_the_committed_bytes(seed):
    environment = os.environ | {"PYTHONHASHSEED": seed}
    output = subprocess.check_output(
        [sys.executable, "-c", REDUCED_GENERATION], cwd=ROOT, env=environment
    )
    files = json.loads(output)
    assert len(files) == 8
    for path, text in files.items():
        assert text.encode() == (ROOT / path).read_bytes(), path
