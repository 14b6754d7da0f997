"""Every snippet of the manual runs."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import fewbits as fb

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name
)
def test_a_page(page, fewbits, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code in snippets(page):
        assert language in ("python", "toml", "sh", "text")
        if language == "python":
            exec(code, {})
        elif language == "toml":
            Path("snippet.toml").write_text(code)
            assert fb.load("snippet.toml").gain() is not None
        for line in code.splitlines() * (language == "sh"):
            run(shlex.split(line, comments=True), fewbits)


def run(words, fewbits):
    if words[0] == "make":  # These are what runs the tests.
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    elif words[0] == "fewbits":
        words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
        code, out, err = fewbits(*words[1:])
        assert code == 0, err
        if target:
            Path(target).write_text(out)
    else:
        program = sys.executable if words[0] == "python" else shutil.which(words[0])
        if not program:
            pytest.skip(f"{words[0]} is not installed")
        subprocess.run([program, *words[1:]], check=True, capture_output=True)
