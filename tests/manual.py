"""Running the examples on a page of the manual."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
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


def run_examples(page, tmp_path):
    (tmp_path / "page.py").write_text(script(page), encoding="utf-8")
    paths = [str(ROOT / "examples"), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), "MPLBACKEND": "Agg"}
    run = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
