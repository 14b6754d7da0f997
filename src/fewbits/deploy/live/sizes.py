"""How long a design's frames are, and whether a serial port has time for them."""

import math
from collections.abc import Callable

from fewbits.base.checks import whole
from fewbits.base.errors import FewbitsError
from fewbits.deploy.device import Device
from fewbits.deploy.live.frames import KEY, Context, Framing
from fewbits.deploy.live.small_frames import SmallFraming
from fewbits.deploy.live.transports import wire_time
from fewbits.designs.blueprint import Blueprint


def frame_bytes(design: Blueprint, key: str | None) -> tuple[int, int]:
    """Those of a usual frame, and of the longest."""
    deployed = design.deployed
    if deployed.link.one_way:
        size = SmallFraming(deployed.start[0], deployed.link.keys.payload, key).frame_bytes
        return size, size
    device = Device(design)
    framing = Framing(device.levels, device.triggered, key)
    key_frame = framing.stated(KEY, Context(0, 0, 0, 0), device.saved(device.first))
    return framing.data_bytes, len(key_frame)


def check_baud(
    design: Blueprint, key: str | None, baud: int, period: float, tell: Callable[[str], None]
) -> None:
    """Refuse a speed at which frames would queue without end. A slow key frame only delays some."""
    baud = whole("--baud", baud, 1, 2**31 - 1)
    usual, longest = frame_bytes(design, key)

    def excess(size: int) -> str:
        return (
            f"of {size} bytes takes {wire_time(size, baud):.3g} s at --baud {baud}, and a step is "
            f"{period:.3g} s. Use --baud {math.ceil(wire_time(size, 1) / period)} or more"
        )

    if wire_time(usual, baud) > period:
        raise FewbitsError(f"a frame {excess(usual)}, or a longer step.")
    if wire_time(longest, baud) > period:
        tell(f"Warning: a key frame {excess(longest)}, or the frames after one come late.")
