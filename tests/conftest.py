import os
import subprocess
import sys
import warnings

import pytest
from support import ROOT

from fewbits import FewbitsWarning
from fewbits.cli.app import main

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The workers fill the cores already.


def pytest_configure(config):
    """Compile the kernels once, before the workers would each do so."""
    if "PYTEST_XDIST_WORKER" not in os.environ and config.getoption("numprocesses", None):
        command = [sys.executable, ROOT / "tests" / "warm.py"]
        for process in [subprocess.Popen([*command, half]) for half in ("scalar", "others")]:
            process.wait()


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def fewbits(monkeypatch, capsys):
    """Runs the command line. Strings are split at spaces. Returns the code, output and errors."""

    def run(*parts):
        words = [
            w for part in parts for w in (part.split() if isinstance(part, str) else [str(part)])
        ]
        monkeypatch.setattr(sys, "argv", ["fewbits", *words])
        with pytest.raises(SystemExit) as ended, warnings.catch_warnings():
            warnings.simplefilter("always", FewbitsWarning)
            main()
        return (ended.value.code or 0, *capsys.readouterr())

    return run
