"""The Arduino library, built as Debian's tools build it, and its sketches under simavr."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from avr import printed, sizes
from devices import needs
from support import ROOT

import fewbits as fb

HARDWARE = Path("/usr/share/arduino/hardware")
STEPS = 12
LINKS = {
    "table": "--bits 1",
    "bare bit": "--bits 1 --no-acknowledged",
    "small frames": "--payload 1 --send-rate 0.5",
}


def exported(fewbits, name, folder):
    code, _, err = fewbits(
        f"export --a 1.2 {LINKS[name]} --target arduino --prefix p --out", folder
    )
    assert code == 0, err
    assert ("needs a Mega" in err) == (name == "small frames")
    return folder / "p"


def built(library, sketch, board):
    needs("arduino-builder")
    if not (HARDWARE / "arduino" / "avr").is_dir():
        pytest.skip("arduino-core-avr is not installed")
    build = library.parent / "build"
    build.mkdir(exist_ok=True)
    command = ["arduino-builder", "-compile", "-tools", "/usr/bin", "-warnings", "all"]
    command += ["-hardware", HARDWARE, "-hardware", "/usr/share/arduino-builder"]
    command += ["-libraries", library.parent, "-build-path", build, "-fqbn", f"arduino:avr:{board}"]
    # Debian 12's core uses a macro that its compiler defines only for C.
    command += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]
    run = subprocess.run([*command, sketch], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert not [line for line in run.stderr.splitlines() if f"{library}/" in line]
    return build / f"{sketch.name}.elf"


@pytest.mark.slow
@pytest.mark.parametrize("name", LINKS)
def test_both_sketches_build(name, fewbits, tmp_path):
    library = exported(fewbits, name, tmp_path)
    for end in ("Sensor", "Controller"):
        large = (name, end) == ("small frames", "Controller")
        sketch = library / "examples" / end / f"{end}.ino"
        # With its example in force, or the compiler would drop what an empty stub never reaches.
        sketch.write_text(sketch.read_text().replace("// For example:", ""))
        flash, ram = sizes(built(library, sketch, "mega:cpu=atmega2560" if large else "uno"))
        print(f"{name}, {end}: {flash} bytes of flash, {ram} of RAM")
        assert large or (flash <= 32_256 and ram <= 2048)


def on_the_bench(library, end, stub, body, script):
    """The lines of a sketch with this body for its stub, which must leave the stack some room."""
    sketch = library / "examples" / end / f"{end}.ino"
    shutil.copy(Path(__file__).parent / "c" / "bench.h", sketch.parent)
    (sketch.parent / "script.h").write_text(", ".join(map(str, script)))
    text = sketch.read_text().replace(stub, body)
    sketch.write_text(f'#define STEPS {STEPS}\n#include "bench.h"\n{text}')
    *lines, last = printed(built(library, sketch, "uno"))
    spare, milliseconds = np.frombuffer(last, "<u2")
    print(f"{end}: {spare} bytes of RAM to spare, {milliseconds / STEPS:.0f} ms a step")
    assert spare >= 32
    return lines


@pytest.mark.slow
@pytest.mark.parametrize("name", ["table", "bare bit"])
def test_the_sketches_talk_to_each_other_as_python_would(name, fewbits, tmp_path):
    needs("simavr")
    library = exported(fewbits, name, tmp_path)
    sketch = library / "examples" / "Sensor" / "Sensor.ino"
    sketch.write_text(sketch.read_text().replace("1000000UL", "20000UL"))  # Less to wait for.
    measure = "static uint8_t step; y[0] = step++ % 3 - 0.75;"
    wrapped = on_the_bench(library, "Sensor", "(void)y;", measure, b"\xc0")
    lines = on_the_bench(library, "Controller", "(void)u;", "bench.write(u, 4);", b"".join(wrapped))

    design = fb.load(library / "p.fewbits")
    sender, ours, theirs = fb.Sender(design), fb.Receiver(design), fb.Receiver(design)
    for step, (slip, line) in enumerate(zip(wrapped, lines, strict=True)):
        ours.receive(sender.send(step % 3 - 0.75))
        theirs.receive(slip[1:-1].replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb"))
        u = ours.act()
        assert theirs.act() == u
        # A double has seven digits here, and the unstable plant magnifies its rounding.
        assert np.frombuffer(line, "<f4")[0] == pytest.approx(u, rel=1e-3, abs=1e-3)


def test_the_library_has_arduinos_layout_and_overwrites_nothing_unasked(fewbits, tmp_path):
    command = ("export --a 1.2 --bits 1 --states 16 --target arduino --out", tmp_path)
    assert "sketches" in fewbits(*command)[1]
    library = tmp_path / "loop"
    names = {path.name for path in library.iterdir()}
    assert names == {"library.properties", "src", "examples", "loop.fewbits"}
    assert not any("main(" in path.read_text() for path in (library / "src").iterdir())
    assert "--force" in fewbits(*command)[2]
    assert "Arduino's" in fewbits(*command, "--prefix Arduino")[2]


def test_an_acknowledged_vector_design_is_refused(fewbits, tmp_path):
    loop = ROOT / "tests" / "data" / "release-0.1" / "rot.toml"
    assert "--no-acknowledged" in fewbits("export", loop, "--target arduino --out", tmp_path)[2]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("link", ["--bits 1 --states 8", "--payload 1 --send-rate 0.2"])
def test_the_sketches_need_no_eeprom_and_keep_one_pace(link, fewbits, tmp_path):
    needs("c++")
    assert fewbits(f"export --a 0.9 {link} --target arduino --prefix p --out", tmp_path)[0] == 0
    library, board = tmp_path / "p", Path(__file__).parent / "c" / "board"
    for end, stub, body in (
        ("Sensor", "(void)y;", "y[0] = measured++ % 20 ? 0 : 9;"),
        ("Controller", "(void)u;", '(void)u; printf("%ld\\n", measured);'),
    ):
        sketch = library / "examples" / end / f"{end}.ino"
        sketch.write_text(sketch.read_text().replace(stub, body))
    subprocess.run(["cc", "-c", *(library / "src").glob("*.c")], cwd=tmp_path, check=True)
    folders = [f"-I{folder}" for folder in (board, library / "src", library / "examples")]
    command = ["c++", "-Wall", "-Werror", *folders, board / "both.cpp", *tmp_path.glob("*.o")]
    subprocess.run([*command, "-o", tmp_path / "both"], check=True)
    for second in ("0.99", "1", "1.01"):
        steps = np.array(subprocess.check_output([tmp_path / "both", second]).split(), int)
        # One action for each of the sensor's steps, once its pace is known.
        assert set(np.diff(steps[100:])) == {1}
