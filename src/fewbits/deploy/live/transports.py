"""Carry frames over UDP or a serial port."""

import contextlib
import ipaddress
import socket
import time
from typing import Any, Protocol

from fewbits.base.checks import whole
from fewbits.base.errors import FewbitsError

#: The largest UDP datagram, and more than any frame.
_LARGEST = 65535

#: The longest that a read of a serial port waits, in seconds.
_POLL = 0.0005
#: The bytes that a write may wait for, and the bits that each takes on the wire.
_CHUNK, _BITS_A_BYTE = 128, 10
# SLIP, from RFC 1055.
_END, _ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"


class Transport(Protocol):
    """One end of a link. A frame that cannot be sent is lost, as it might be on the way."""

    name: str

    def send(self, frame: bytes) -> None:
        """Send one frame."""

    def receive(self, seconds: float) -> bytes | None:
        """The next frame, if one comes in this time."""

    def close(self) -> None:
        """Let go of the port."""


def resolved(address: str) -> tuple[socket.AddressFamily, Any]:
    """The family and the socket address of PORT, which is on loopback, or of HOST:PORT."""
    host, _, port = address.rpartition(":")
    try:
        if not 0 <= int(port) < 2**16:
            raise ValueError("no such port")
        found = socket.getaddrinfo(
            host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_DGRAM
        )
    except (OSError, ValueError) as error:
        raise FewbitsError(
            f"--udp {address} is not an address ({error}). Give PORT or HOST:PORT."
        ) from None
    family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, place


def is_loopback(address: str) -> bool:
    """Whether only this machine can reach an address."""
    return ipaddress.ip_address(resolved(address)[1][0]).is_loopback


class Udp:
    """Listens at an address and answers the latest sender; or else sends to that address."""

    def __init__(self, address: str, listen: bool) -> None:
        family, place = resolved(address)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._peer = None
        self._listen = listen
        try:
            (self._socket.bind if listen else self._socket.connect)(place)
        except OSError as error:
            self._socket.close()
            raise FewbitsError(
                f"--udp {address} cannot be used ({error.strerror}). Give another."
            ) from None
        self.name = "UDP {}:{}".format(*(self._socket.getsockname() if listen else place))

    def send(self, frame: bytes) -> None:
        """Send one frame."""
        with contextlib.suppress(OSError):
            if not self._listen:
                self._socket.send(frame)
            elif self._peer:
                self._socket.sendto(frame, self._peer)

    def receive(self, seconds: float) -> bytes | None:
        """The next frame, if one comes in this time."""
        self._socket.settimeout(max(seconds, 0.0))
        try:
            frame, self._peer = self._socket.recvfrom(_LARGEST)
        except OSError:  # None came, or the other end is not there yet.
            return None
        return frame

    def close(self) -> None:
        """Let go of the port."""
        self._socket.close()


class Serial:
    """SLIP frames on a serial port."""

    def __init__(self, device: str, baud: int) -> None:
        try:
            import serial  # noqa: PLC0415 - an extra
        except ImportError:
            raise FewbitsError(
                "--serial needs pyserial. Install fewbits with its extra `serial`."
            ) from None
        baud = whole("--baud", baud, 1, 2**31 - 1)
        # The time-outs are set once: each change configures the port anew, which on some adapters
        # drops bytes. A write waits only for room in the buffer, or on Windows until it is sent.
        patience = 0.05 + _BITS_A_BYTE * _CHUNK / baud
        try:
            self._port = serial.Serial(device, baud, timeout=_POLL, write_timeout=patience)
        except Exception as error:  # Beside its own, it lets through those of termios.
            raise FewbitsError(
                f"--serial {device} cannot be opened ({error}). Check the port and --baud."
            ) from None
        self.name, self._unread = f"{device} at {baud} baud", b""

    def send(self, frame: bytes) -> None:
        """Send one frame."""
        escaped = frame.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END)
        line = _END + escaped + _END
        with contextlib.suppress(OSError):
            for start in range(0, len(line), _CHUNK // 2):
                self._port.write(line[start : start + _CHUNK // 2])

    def receive(self, seconds: float) -> bytes | None:
        """The next frame, if one comes in this time."""
        deadline, more = time.monotonic() + seconds, True
        while _END not in (unread := self._unread.lstrip(_END)):
            if not more:
                return None
            left = max(deadline - time.monotonic(), 0.0)
            try:
                more, waiting = left > 0, self._port.in_waiting
                self._unread = unread[-2 * _LARGEST :] + self._port.read(waiting or int(more))
            except OSError:  # Unplugged. The controller must still act on time.
                time.sleep(left)
                return None
        frame, _, self._unread = unread.partition(_END)
        return frame.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)

    def close(self) -> None:
        """Let go of the port."""
        self._port.close()
