"""Every example in the README and the manual runs, and every link between the pages resolves."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import lmiform as lf
from lmiform import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def script(page):
    """A page as one program: its Python blocks, and its `lmiform` commands, in order."""
    lines = ["import subprocess as _subprocess, sys as _sys"]
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            lines.append(text)
        else:
            for command in re.findall(r"^\$ (lmiform .*)", text.replace("\\\n", " "), re.MULTILINE):
                words = shlex.split(command, comments=True)
                lines.append(f"_subprocess.run([_sys.executable, '-m', *{words!r}], check=True)")
    return "\n".join(lines) if len(lines) > 1 else None


@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text(script(page), encoding="utf-8")
    paths = [str(ROOT / "examples"), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), "MPLBACKEND": "Agg"}
    run = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_resolve(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = [target for target in re.findall(r"\]\(([^)#]+)", prose) if "://" not in target]
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_and_built_in_plug_in_is_documented():
    manual = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    built_in = subprocess.run(
        [sys.executable, "-m", "lmiform", "list"], capture_output=True, text=True
    ).stdout
    plug_ins = [
        name
        for kind in ("method", "strategy", "backend")
        for name in registry.names(kind)
        if name in built_in
    ]
    assert [name for name in lf.__all__ + plug_ins if not re.search(rf"[`.]{name}\b", manual)] == []
    assert all(getattr(lf, name) for name in lf.__all__)
