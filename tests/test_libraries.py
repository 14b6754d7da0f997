"""What we rely on in other libraries, where their behaviour is easy to get wrong."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import fewbits as fb
from fewbits.deploy.live.transports import Serial
from fewbits.studies.sweep import workers

pytestmark = pytest.mark.libraries


def test_a_scipy_subclass_keeps_its_own_settings():
    class Decaying(stats.rv_continuous):
        def __init__(self, rate=1.0, **keys):
            super().__init__(**keys | {"a": 0.0})
            self.rate = rate

        def _pdf(self, x):
            return self.rate * np.exp(-self.rate * x)

        def _ppf(self, p):
            return -np.log1p(-p) / self.rate

    assert fb.lloyd_max(Decaying(rate=4.0), 1).levels[0] == pytest.approx(0.25, rel=1e-10)


def test_a_transfer_function_with_a_tiny_gain_keeps_its_zero():
    control = pytest.importorskip("control")
    plant = fb.Plant.from_control(control.tf([1e-15, 2e-15], [1, -0.5, 0.06], 0.1), noise="normal")
    response = plant.c @ np.linalg.solve(3 * np.eye(2) - plant.a, plant.b)
    assert response.item() == pytest.approx(5e-15 / 7.56, rel=1e-12, abs=0)


def test_a_model_of_another_library_is_named_as_such():
    with pytest.raises(fb.FewbitsError, match="TransferFunction; linearize"):
        fb.Plant.from_control(signal.TransferFunction([1], [1, 1]), dt=0.1, noise="normal")


def test_a_chain_of_integrators_brings_no_warning():
    plant = fb.Plant(np.eye(4, k=1), [0, 0, 0, 1], noise="normal", dt=1.0, continuous=True)
    assert np.isfinite(fb.design(plant, fb.Link(3), fb.Cost(r=1)).simulate(50).average_cost)


def test_a_serial_port_is_configured_once(monkeypatch):
    serial = pytest.importorskip("serial")
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no pseudo-terminals")
    near, far = os.openpty()
    for baud in (0, 2**31):
        with pytest.raises(fb.FewbitsError, match="--baud"):
            Serial(os.ttyname(far), baud)
    port, frame = Serial(os.ttyname(far), 115200), bytes(range(256))
    monkeypatch.delattr(serial.Serial, "_reconfigure_port")
    port.send(frame)
    for _ in range(100):
        if echo := port.receive(0.01):
            break
        os.write(near, os.read(near, 4096))
    assert (echo, port.receive(0.0)) == (frame, None)
    port.close()
    os.close(near)
    os.close(far)


def killed(task):
    return task if task == "first" else os._exit(1)


@pytest.mark.slow
def test_a_killed_process_of_a_sweep_is_one_message(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent))
    monkeypatch.setattr(workers, "evaluated", killed)
    with pytest.raises(fb.FewbitsError, match="fewer --jobs"):
        list(workers.on_this_machine(["first", "second", "third"], 2))


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["no folder", "damaged", "read-only package"])
def test_the_cache_of_kernels_is_never_needed(trouble, tmp_path):
    package = tmp_path / "site" / "fewbits"
    shutil.copytree(Path(fb.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even a user to whom permissions do not apply.
    for source in package.rglob("__init__.py") if trouble != "damaged" else ():
        (source.parent / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch() if trouble == "no folder" else home.mkdir()
    places = {"PYTHONPATH": package.parent, "HOME": home, "XDG_CACHE_HOME": home / "cache"}
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | places

    def compiles():
        command = [sys.executable, "-m", "fewbits", "quantizer"]
        run = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
        assert "Distortion 0.3633802276" in run.stdout
        return "Compiling" in run.stderr

    assert compiles()
    if trouble == "damaged":
        for index in package.rglob("*.nbi"):
            index.write_bytes(b"")
        assert compiles()
    assert compiles() == (trouble == "no folder")
