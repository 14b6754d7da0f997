"""Exported C, behind the interfaces of the Python ends."""

import contextlib
import functools
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import REFERENCE, designed, inner, simple

import fewbits as fb
from fewbits.deploy.c.export import export

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"]
SANITIZED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


@functools.cache
def sample(name):
    """Designs that several tests share, as a table takes a second to compile."""
    if name == "plain":
        return simple(policy="table")
    if name == "triggered":
        return simple(-1.3, "exponential", policy="table", send_rate=0.4, states=60)
    if name == "full":
        plant = fb.Plant(
            0.97,
            -0.02,
            c=3,
            noise={"std": 0.1, "mean": 1},
            sensor_noise="normal",
            u_min=-90,
            u_max=20,
            initial={"std": 50},
        )
        return fb.design(
            plant, fb.Link(levels=5), fb.Cost(r=1e-4, setpoint=120), policy="table", states=40
        )
    if name.startswith("turns"):  # Near the limit: a chain of two poles, and a complex pair.
        a = [[1.5, 0.2, 0, 0.1], [0, 1.5, 0, 0], [0.1, 0, 0.8, -1.3], [0, 0, 1.3, 0.8]]
        plant = fb.Plant(a, c=np.eye(4)[[0, 2]], noise={"std": 0.01}, sensor_noise={"std": 0.01})
        link = fb.Link(levels=12) if name == "turns" else fb.Link(3, send_rate=0.95)
        return fb.design(plant, link, fb.Cost(r=0.1))
    links = {
        "silent split": {"bits": 6, "send_rate": 0.7},
        "cart-pole": {"bits": 1},
        "split": {"levels": 40},
        "silent": {"bits": 1, "send_rate": 0.4},
    }
    return designed(REFERENCE["vector"][0]["loop"] | {"link": links[name]})


def needs(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


def built(design, folder, *flags):
    needs("cc")
    sources = [
        p
        for p in export(inner(design), folder, "p", force=True)
        if p.suffix == ".c" and "example" not in p.name
    ]
    driver = Path(__file__).parent / "c" / "driver.c"
    subprocess.run(
        ["cc", *STRICT, *flags, f"-I{folder}", driver, *sources, "-o", folder / "driver"],
        check=True,
    )
    return folder / "driver"


def words(y):
    return " ".join(map(repr, np.ravel(y).tolist()))


class CEnds:
    """An encoder, a controller, a sender and a receiver, in one process."""

    def __init__(self, process):
        self._process = process

    def ask(self, line):
        print(line, file=self._process.stdin, flush=True)
        return self._process.stdout.readline().split()

    def tell(self, setpoint, ends):
        for end in ends.upper() * (setpoint is not None):
            self.ask(f"{end} {words(setpoint)}")

    def encode(self, y):
        symbol = int(self.ask(f"e {words(y)}")[0])
        return fb.SILENT if symbol < 0 else symbol

    def lost(self):
        self.ask("l")

    def act(self, symbol):
        return np.array(self.ask(f"a { {fb.SILENT: -1, fb.LOST: -2}.get(symbol, symbol) }"), float)


class CSender(CEnds):
    def send(self, y, setpoint=None):
        self.tell(setpoint, "s")
        return bytes.fromhex(self.ask(f"s {words(y)}")[0][1:]) or None

    def receive(self, frame):
        return int(self.ask(f"b x{frame.hex()}")[0])


class CReceiver(CEnds):
    dt = 1.0

    def receive(self, frame, age=None):
        line = f"r x{frame.hex()}" if age is None else f"g x{frame.hex()} {int(age / self.dt)}"
        return self.ask(line) == ["2"]

    def act(self, setpoint=None):
        self.tell(setpoint, "r")
        status, *action, self._reply = self.ask("t")
        self.status = ["in step", "coasting", "timed out", "late", "lost track"][int(status)]
        return np.array(action, float) * (status != "2")

    def reply(self):
        return bytes.fromhex(self._reply[1:]) or None


@contextlib.contextmanager
def running(kind, *command):
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        yield kind(process)
    assert process.returncode == 0
