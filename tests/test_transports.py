"""Serial ports that go and come back, or are too slow; and UDP on several addresses."""

import io
import os
import select
import socket
import sys
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from devices import sample
from support import inner

import fewbits as fb
from fewbits.deploy.live import sizes, transports


class Cable:
    """A pseudo-terminal under a name that stays the same."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.near, far = os.openpty()
        self.path.symlink_to(os.ttyname(far))
        os.close(far)

    def unplug(self):
        self.path.unlink()
        os.close(self.near)

    def read(self, seconds=30):
        return os.read(self.near, 4096) if select.select([self.near], [], [], seconds)[0] else b""


@pytest.fixture
def cable(tmp_path):
    pytest.importorskip("serial")
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no pseudo-terminals")
    cable = Cable(tmp_path / "port")
    yield cable
    with suppress(FileNotFoundError):
        cable.unplug()


@pytest.fixture
def clock(monkeypatch):
    """What has been slept, which is all the time that passes."""
    slept = []
    fake = SimpleNamespace(perf_counter=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr(transports, "time", fake)
    return slept


def test_a_blank_line_is_no_frame(cable):
    with closing(transports.Serial(str(cable.path), 9600)) as port:
        os.write(cable.near, b"\xc0ab\xc0\r\n\xc0\r\nc\xc0\r\n\xc0")
        assert [port.receive(wait) for wait in (5, 5, 0.05)] == [b"ab", b"\r\nc", None]


@pytest.mark.parametrize("use", [lambda port: port.send(b"a"), lambda port: port.receive(0.0)])
def test_an_unplugged_port_is_reported_and_opened_again(cable, clock, use):
    told = []
    with closing(transports.Serial(str(cable.path), 9600, None, told.append)) as port:
        cable.unplug()
        use(port)
        assert (port.receive(2.0), sum(clock), port.down) == (None, 2.0, True)
        cable.plug()
        clock.append(1.0)
        port.send(b"out")
        assert cable.read() == b"\xc0out\xc0"
        os.write(cable.near, b"\xc0in\xc0")
        assert (port.receive(1.0), port.down) == (b"in", False)
    assert len(told) == 2
    assert "is gone" in told[0]
    assert "is back" in told[1]


def test_a_sensor_that_ends_with_its_port_gone_has_failed(cable, fewbits, monkeypatch):
    def lines():
        yield b"1\n"
        cable.unplug()
        yield b"2\n"

    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=lines()))
    code, _, err = fewbits("sensor --a 1.2 --bits 1 --states 8 --serial", cable.path)
    assert (code, "is gone" in err) == (1, True)


def test_nothing_is_sent_while_a_board_starts(cable, clock, monkeypatch):
    monkeypatch.setattr("serial.Serial.dsr", False)  # As on a real port.
    with closing(transports.Serial(str(cable.path), 9600)) as port:
        port.send(b"early")
        port.wait_for_boot()
        port.send(b"later")
        assert (cable.read(), clock) == (b"\xc0later\xc0", [2.0])


def test_the_sensor_waits_for_the_board(cable, clock, fewbits, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"")))
    monkeypatch.setattr(transports.Serial, "receive", lambda *_: None)  # The clock stands still.
    code, *_ = fewbits("sensor --a 1.2 --bits 1 --states 8 --boot-time 3 --serial", cable.path)
    assert (code, clock) == (0, [3.0])


def test_a_frame_must_fit_in_a_period(cable, fewbits):
    command = "controller --a 1.2 --bits 1 --states 8 --period 0.01 --steps 1 --serial", cable.path
    code, _, err = fewbits(*command, "--baud 9600")
    assert (code, "--baud 11000 or more" in err) == (2, True)  # 9 bytes and SLIP's 2, of 10 bits.
    code, _, err = fewbits(*command, "--baud 19200")
    assert (code, "Warning: a key frame of 62 bytes" in err) == (0, True)
    assert "Warning" not in fewbits(*command)[2]


@pytest.mark.parametrize("key", [None, "correct horse battery staple"])
def test_the_sizes_are_those_of_the_frames(key):
    for design in (sample("plain"), fb.design(fb.Plant(1.05, noise="normal"), fb.Link(payload=8))):
        lengths = [len(frame) for frame in map(fb.Sender(design, key=key).send, [0.1] * 6)]
        assert sizes.frame_bytes(inner(design), key) == (min(lengths), max(lengths))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has all of 127/8 on loopback")
@pytest.mark.parametrize("everywhere", ["0.0.0.0", "[::]"])
def test_a_listener_on_all_addresses_replies_from_the_one_called(everywhere, monkeypatch):
    class OnLoopback(socket.socket):
        def bind(self, place):  # All addresses, but of that interface alone.
            self.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
            if self.family == socket.AF_INET6:
                self.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            super().bind(place)

    monkeypatch.setattr(socket, "socket", OnLoopback)
    try:
        listener = transports.Udp(f"{everywhere}:0", listen=True)
    except (OSError, fb.FewbitsError) as error:
        pytest.skip(f"no such socket can be kept to loopback here ({error})")
    with closing(listener):
        for host in ("127.0.0.2", "127.0.0.3"):
            address = f"{host}:{listener.name.rpartition(':')[2]}"
            with closing(transports.Udp(address, listen=False)) as caller:
                caller.send(b"frame")
                assert listener.receive(30) == b"frame"
                listener.send(b"request")
                assert caller.receive(30) == b"request"
