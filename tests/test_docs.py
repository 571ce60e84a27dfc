"""Every example in the README and the manual runs, and every link between the pages resolves."""

import ast
import re
import subprocess
import sys
from importlib import import_module

import pytest

import lmiform as lf
from lmiform import registry
from manual import PAGES, ROOT, run_examples, script


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=name_of)
def test_the_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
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
        for kind in ("method", "strategy", "backend", "property", "kind")
        for name in registry.names(kind)
        if name in built_in
    ]
    assert [name for name in lf.__all__ + plug_ins if not re.search(rf"[`.\"]{name}\b", manual)] == []
    assert all(getattr(lf, name) for name in lf.__all__)


def test_the_api_reference_has_exactly_the_public_names():
    reference = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\.\. auto\w+:: (\w+)", reference, re.MULTILINE)) == lf.__all__


def test_plug_ins_import_a_dozen_documented_modules():
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    used = {
        (node.module, name.name)
        for file in [*(ROOT / "backends").rglob("*.py"), *(ROOT / "problems").rglob("*.py")]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "lmiform"
        for name in node.names
    }
    modules = {module for module, _ in used}
    assert len(modules) <= 12
    assert [module for module in modules if f"| `{module}` |" not in page] == []
    offered = {(module, name) for module in modules for name in import_module(module).__all__}
    assert used - offered <= {("lmiform", "registry")}
