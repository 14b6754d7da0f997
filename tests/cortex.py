"""Cross-compile a coder for Cortex-M, and run it under Unicorn."""

import struct
import subprocess

import numpy as np
from devices import STRICT
from support import inner

from fewbits.deploy.c.export import export

FLASH, RAM, STOP = 0x10000, 0x20000000, 0x8000


def on_a_cortex(design, folder, cpu, measurements):
    """Bytes of flash and of RAM, the symbols and actions, and the instructions of each call."""
    import unicorn  # noqa: PLC0415
    from unicorn import arm_const as arm  # noqa: PLC0415

    export(inner(design), folder, "p", force=True)
    (folder / "size.c").write_text('#include "p.h"\np_end end;\n')
    flags = [f"-mcpu={cpu}", "-mthumb", "-Os", "-ffreestanding", "-ffunction-sections", "-nostdlib"]
    flags += [
        f"-Wl,--gc-sections,-Ttext={FLASH:x},-Tbss={RAM:x},-ep_start,-up_encode,-up_lost,-up_act,-uend"
    ]

    def tool(name, *words):
        command = [f"arm-none-eabi-{name}", *words]
        return subprocess.run(
            command, cwd=folder, check=True, capture_output=True, text=True
        ).stdout

    tool("gcc", *STRICT, *flags, "p.c", "fewbits_table.c", "size.c", "-lgcc", "-o", "p.elf")
    tool("objcopy", "-Obinary", "-j.text", "-j.rodata", "p.elf", "p.bin")
    flash, data, ram = map(int, tool("size", "p.elf").splitlines()[1].split()[:3])
    places = {
        line.split()[-1]: int(line.split()[0], 16) for line in tool("nm", "p.elf").splitlines()
    }

    core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    core.mem_map(0, 0x40000)
    core.mem_map(RAM, 0x1000)
    core.mem_write(FLASH, (folder / "p.bin").read_bytes())
    counts = []

    def count(*_):
        counts[-1] += 1

    core.hook_add(unicorn.UC_HOOK_CODE, count)

    def call(name, *registers):
        counts.append(0)
        for index, value in enumerate(registers):
            core.reg_write(arm.UC_ARM_REG_R0 + index, value % 2**32)
        core.reg_write(arm.UC_ARM_REG_SP, RAM + 0x1000)
        core.reg_write(arm.UC_ARM_REG_LR, STOP | 1)
        core.emu_start(places[name] | 1, STOP, count=100_000)
        return struct.pack(
            "<2I", core.reg_read(arm.UC_ARM_REG_R0), core.reg_read(arm.UC_ARM_REG_R1)
        )

    call("p_start", RAM)
    call("p_start", RAM + 64)
    machine, steps = inner(design).start[0], []
    for y in measurements:
        units = int(y * machine.per_y)
        (symbol,) = struct.unpack_from("<i", call("p_encode", RAM, 0, units, units >> 32))
        steps.append(
            (symbol, struct.unpack("<q", call("p_act", RAM + 64, symbol))[0] * machine.u_unit)
        )
    return flash + data, ram + data, steps, {"encode": counts[2::2], "act": counts[3::2]}


def vector_instructions(design, folder, steps=100):
    """Those of each call in a closed loop, for a vector coder in floats on a Cortex-M4F."""
    import unicorn  # noqa: PLC0415
    from unicorn import arm_const as arm  # noqa: PLC0415

    export(inner(design), folder, "p", force=True)
    flags = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-Os"]
    flags += ["-DFEWBITS_SINGLE", "-ffreestanding", "-nostdlib", f"-Wl,-Ttext={FLASH:x},-ep_act"]
    # Without libgcc, arithmetic in doubles would not link.
    for command in (
        ["gcc", *STRICT, *flags, "p.c", "fewbits_vector.c", "-o", "p.elf"],
        ["objcopy", "-Obinary", "-j.text", "-j.rodata", "p.elf", "p.bin"],
    ):
        subprocess.run([f"arm-none-eabi-{command[0]}", *command[1:]], cwd=folder, check=True)
    names = subprocess.check_output(["arm-none-eabi-nm", folder / "p.elf"], text=True)
    places = {line.split()[-1]: int(line.split()[0], 16) for line in names.splitlines()}

    core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    core.mem_map(0, 0x40000)
    core.mem_map(RAM, 0x4000)
    core.mem_write(FLASH, (folder / "p.bin").read_bytes())
    encoder, controller, outputs, counts = RAM, RAM + 0x1000, RAM + 0x2000, []

    def count(*_):
        counts[-1] += 1

    core.hook_add(unicorn.UC_HOOK_CODE, count)

    def call(name, end, argument=0):
        counts.append(0)
        core.reg_write(arm.UC_ARM_REG_R0, end)
        core.reg_write(arm.UC_ARM_REG_R1, argument)
        core.reg_write(arm.UC_ARM_REG_SP, RAM + 0x4000)
        core.reg_write(arm.UC_ARM_REG_LR, STOP | 1)
        core.emu_start(places[name] | 1, STOP, count=100_000)
        return core.reg_read(arm.UC_ARM_REG_R0)

    call("p_start_single", encoder)
    call("p_start_single", controller)
    plant, twin = design.plant, design.controller()
    x = np.zeros(len(plant.a))
    for w in plant.noise.draw(np.random.default_rng(0), steps):
        core.mem_write(outputs, (plant.c @ x).astype("<f4").tobytes())
        symbol = call("p_encode", encoder, outputs)
        action = core.mem_read(call("p_act", controller, symbol), 4 * plant.b.shape[1])
        u = np.frombuffer(action, "<f4")
        np.testing.assert_allclose(u, twin.act(symbol), rtol=1e-3, atol=1e-3)
        x = plant.a @ x + plant.b @ u + w
    return {"encode": counts[2::2], "act": counts[3::2]}
