"""The manual's examples run as written, its links lead somewhere, and it builds into a site.

Each page runs in an empty folder with a copy of examples/. Its Python blocks run in order, as one
script. Of its shell blocks, the lines that begin with `adc` or `scripts/adc` run. A shell block is
left out if it needs a cluster or hours, which is to say that it matches NOT_QUICK, and so is any
block that directly follows the comment <!-- not run -->. The decimal numbers in a page's text
blocks must be among those that its commands print.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from importlib import import_module
from inspect import signature
from pathlib import Path
from urllib.parse import unquote

import pytest

import adc_generated

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/tasks/*.md"))]
NOT_QUICK = re.compile(r"mpiexec|srun|sbatch|#SBATCH|scripts/(benchmark|reproduce)")
BLOCK = re.compile(r"(<!-- not run -->\s*)?^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, *languages):
    found = BLOCK.findall(read(page))
    return [textwrap.dedent(code) for skip, name, code in found if name in languages and not skip]


def commands(page):
    quick = [code for code in blocks(page, "sh", "bash") if not NOT_QUICK.search(code)]
    lines = "".join(quick).replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith(("adc ", "scripts/adc "))]


def decimals(texts):
    return [float(number) for text in texts for number in re.findall(r"-?\d+\.\d+", text)]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture
def python(tmp_path):
    """Runs the interpreter beside a copy of examples/, and returns what it printed."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(tmp_path)}

    def run(*arguments):
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        assert "ConvergenceWarning" not in done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_name)
def test_python_examples(page, python):
    python("-c", "\n".join(blocks(page, "python")))


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=page_name)
def test_shell_examples(page, python):
    # Not through scripts/adc itself, which may install into the checkout.
    arguments = [shlex.split(line, comments=True)[1:] for line in commands(page)]
    printed = [python("-m", "adc_generated", *words) for words in arguments]
    assert all(printed)
    found = decimals(printed)
    for shown in decimals(blocks(page, "text")):
        assert pytest.approx(shown, abs=2e-4) in found


def test_the_examples_on_the_first_screen_are_found():
    assert commands(PAGES[0])[0].startswith("scripts/adc ip examples/water.xyz")
    assert "ip_adc3.run" in blocks(PAGES[0], "python")[0]


def test_the_site_builds_without_a_warning(python, tmp_path):
    python("-m", "sphinx", "-q", "-W", "-c", ROOT / "docs", ROOT, "site")
    site = tmp_path / "site"
    assert "docs/tasks/valence.html" in read(site / "index.html")
    assert "The most Davidson iterations." in read(site / "docs/reference.html")
    assert '"wigner"' in read(site / "searchindex.js")
    for page in [ROOT / "docs/theory.md", *ROOT.glob("docs/equations/*.md")]:
        html = read((site / page_name(page)).with_suffix(".html"))
        assert html.count('display="block"') == read(page).count("```math") > 0
        # The converter passes on what it does not know.
        assert not re.findall(r"<m[io][^>]*>(\\[^<]*|&)<", html), page.name


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_relative_links_resolve():
    links = [
        (page, link)
        for page in [*PAGES, *ROOT.glob("docs/equations/*.md")]
        for link in re.findall(r"\]\(([^\s):]+)\)", BLOCK.sub("", read(page)))
    ]
    assert (PAGES[0], "docs/python.md") in links
    broken = []
    for page, link in links:
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page_name(page)}: {link}")
    assert not broken


def test_the_readme_lists_every_page():
    assert not [page.name for page in PAGES[1:] if f"({page_name(page)})" not in read(PAGES[0])]


def test_every_public_name_and_keyword_is_documented():
    names = set(adc_generated.__all__)
    for path in ROOT.glob("adc_generated/??_adc*.py"):
        module = import_module(f"adc_generated.{path.stem}")
        for function in module.__all__:
            names |= {function, *signature(getattr(module, function)).parameters} - {"mf"}
    text = read(ROOT / "docs/python.md")
    assert "nroots" in names
    assert not [name for name in sorted(names) if f"`{name}`" not in text]
