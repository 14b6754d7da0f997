"""A design is data: it is saved, loaded by every door, and outlives releases."""

import json
import pickle
import shutil

import numpy as np
import pytest
from devices import sample
from scipy import stats
from support import DATA, inner, plain_loop, simple

import fewbits as fb
from fewbits.analysis.tree import forest
from fewbits.coders.baselines import tuning
from fewbits.coders.table import compiler
from fewbits.coders.vector import choice
from fewbits.model import loop

RELEASED = DATA / "release-0.1"
SMALL = {"states": 8}
DESIGNS = {
    "greedy": lambda: simple(loss=0.1, r=0.3, **SMALL),
    "lookahead": lambda: simple(1.5, send_rate=0.4, policy="lookahead", horizon=6),
    "optimal": lambda: simple(1.5, None, initial="laplace", horizon=4, policy="optimal"),
    "own law": lambda: simple(noise=stats.gamma(5, loc=-5), bits=[1, 2], delay=1, trace=[1, 1, 0]),
    "zoom": lambda: simple(bits=3, policy="zoom"),
    "table": lambda: sample("full"),
    "moments": lambda: sample("split"),
    "turns": lambda: sample("turns"),
}


@pytest.fixture
def no_search(monkeypatch):
    def forbid():
        searches = [(compiler, "_entries"), (choice, "chosen"), (tuning, "_tuned")]
        for module, name in [*searches, (loop, "optimal_plan"), (forest.Forest, "grow")]:
            monkeypatch.setattr(module, name, lambda *_, name=name, **__: pytest.fail(name))

    return forbid


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "loop.fewbits"
    simple(**SMALL).save(path)
    return path.read_text()


@pytest.mark.parametrize("name", DESIGNS)
def test_a_loaded_design_is_the_same_and_repeats_no_search(name, tmp_path, no_search):
    design, path = DESIGNS[name](), tmp_path / "d.fewbits"
    design.save(path)
    run = design.simulate(4, 3)
    no_search()
    for loaded in (fb.load(path), pickle.loads(pickle.dumps(design))):
        np.testing.assert_array_equal(loaded.simulate(4, 3).actions, run.actions)
        assert repr(loaded) == repr(design)
        if name in ("greedy", "table", "moments", "turns"):
            y = np.zeros(inner(design).plant.sizes[2])
            assert fb.Receiver(loaded).receive(fb.Sender(design).send(y))
    fb.load(path).save(tmp_path / "again")
    assert (tmp_path / "again").read_text() == path.read_text()


@pytest.mark.slow
def test_the_commands_save_and_take_it(fewbits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--a 1.2 --bits 1 --states 8"
    first = fewbits("design", flags, "--save d.fewbits")
    assert fewbits("design d.fewbits --report d.html")[:2] == first[:2]
    for command in ("simulate --steps 50", "size --within 50%"):
        assert fewbits(command, "d.fewbits")[:2] == fewbits(command, flags)[:2]
    assert "2 bits a step" in fewbits("design d.fewbits --bits 2")[1]
    assert fewbits("sweep d.fewbits --vary a=0.5,0.9 --jobs 1")[0] == 0
    assert fewbits("export d.fewbits")[0] == 0
    assert (tmp_path / "c" / "d.fewbits").read_text() == (tmp_path / "d.fewbits").read_text()
    assert fewbits("design d.fewbits --save d.fewbits")[0] == 2


def test_line_ends_and_encodings_do_not_count(text, write):
    pretty = json.dumps(json.loads(text), indent=2)
    for data in (text.replace("\n", "\r\n").encode("utf-8-sig"), pretty.encode("utf-16")):
        assert fb.load(write("renamed.txt", data)).plant.a == 1.2


def test_any_damage_gets_a_clear_error(text, write):
    rng, data = np.random.default_rng(0), text.encode()
    cases = [b"", bytes(100), data.replace(b'"a": 1.2', b'"a": 1.3')]
    for place in rng.integers(2, len(data) - 3, 60):
        changed = bytes([data[place] ^ 1 << rng.integers(8)])
        cases += [data[:place], data[:place] + changed + data[place + 1 :]]
    for case in cases:
        try:
            loaded = fb.load(write("d.fewbits", case))
        except fb.FewbitsError as error:
            assert "damaged design" in str(error) or "neither a loop file" in str(error)
        else:  # Only a digit beyond a number's last bit, or a space, has changed.
            assert json.loads(case) == json.loads(data), loaded


def test_a_later_format_is_refused(text, write):
    with pytest.raises(fb.FewbitsError, match=r"format 9.*Upgrade"):
        fb.load(write("d.fewbits", text.replace('"version": 2', '"version": 9')))


def test_format_1_opens():
    design = fb.load(DATA / "design-format-1.fewbits")
    noise = np.random.default_rng(0).normal(size=20)
    np.testing.assert_array_equal(plain_loop(design, noise)[2], plain_loop(simple(), noise)[2])
    assert fb.Receiver(design).receive(fb.Sender(simple(**SMALL)).send(0.3))


def test_format_2_opens():
    encoder = fb.load(DATA / "design-format-2.fewbits").encoder()
    assert [encoder.encode(y) for y in ([0.3, -1], [2, 0.5], [-1, 1])] == [9, 14, 2]


def test_pickles_of_release_0_1_open():
    old = pickle.loads((RELEASED / "objects.pickle").read_bytes())
    same = simple(noise="laplace", loss=0.1, r=0.5, horizon=3)
    assert old["design"].evaluate().average_cost == same.evaluate().average_cost
    np.testing.assert_array_equal(old["design"].simulate().actions, same.simulate().actions)
    assert (old["link"], type(old["bounds"])) == (same.link, fb.Bounds)
    assert old["evaluation"].verdict == "stable"
    assert old["sender"].send(old["y"]) == old["frame"]
    assert old["receiver"].receive(old["frame"])
    assert np.isfinite(old["receiver"].act()).all()


def test_a_vector_device_of_release_0_1_keeps_talking(fewbits, tmp_path):
    recorded, toml = json.loads((RELEASED / "frames.json").read_text()), RELEASED / "rot.toml"
    frames = list(map(bytes.fromhex, recorded["frames"]))
    stranger = fb.Receiver(fb.load(toml))
    assert not stranger.receive(frames[0])
    assert "--flashed" in stranger.complaint

    path = tmp_path / "rot.fewbits"
    assert fewbits("design", toml, "--flashed", RELEASED, "--tolerance .05 --save", path)[0] == 0
    for design in (fb.load(toml, flashed=RELEASED / "rot.c"), fb.load(path)):
        receiver = fb.Receiver(design)
        for frame, action in zip(frames, recorded["actions"], strict=True):
            assert receiver.receive(frame)
            np.testing.assert_allclose(receiver.act(), action, atol=1e-9)


def test_c_that_does_not_fit_is_refused(fewbits, tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "c")
    command = "design", folder / "rot.toml", "--flashed", folder
    assert "link.bits differs" in fewbits(*command, "--bits 3")[2]
    (folder / "rot.c").write_text((folder / "rot.c").read_text().replace("0.9, -0.6,", "0.9,"))
    assert "is damaged" in fewbits(*command)[2]
    (folder / "rot.c").unlink()
    assert "holds no generated design" in fewbits(*command)[2]
