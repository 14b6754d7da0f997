"""A stored design that was edited, and given a valid checksum, is refused before it can do harm."""

import base64
import copy
import hashlib
import json
import zlib

import numpy as np
import pytest
from support import DATA, inner, simple
from test_stored import DESIGNS, SMALL

import fewbits as fb

TWO = [[0.9, 0.2], [0.0, 0.8]]


def limited(a, integral=False, **link):
    plant = fb.Plant(a, noise="normal", u_min=-5, u_max=5)
    return fb.design(plant, fb.Link(**link), integral=integral, **SMALL)


LIMITED = {
    "table": lambda: limited(0.9, bits=1),
    "vector": lambda: limited(TWO, True, bits=4),
    "one way": lambda: limited(0.9, True, payload=1),
}


def saved(design, folder):
    design.save(folder / "d.fewbits")
    return json.loads((folder / "d.fewbits").read_text())


def loaded(body, folder):
    values = {key: body[key] for key in ("version", "loop", "found")}
    text = json.dumps(values, sort_keys=True).encode()
    body = body | {"checksum": hashlib.blake2s(text, digest_size=16).hexdigest()}
    (folder / "e.fewbits").write_text(json.dumps(body))
    return fb.load(folder / "e.fewbits")


def packed(array):
    data = base64.b64encode(zlib.compress(array.tobytes())).decode()
    return {"kind": array.dtype.str, "shape": list(array.shape), "data": {"bytes": data}}


def array_of(entry):
    data = zlib.decompress(base64.b64decode(entry["data"]["bytes"]))
    return np.frombuffer(data, entry["kind"]).reshape(entry["shape"])


def leaves(value):
    """Each array and number in some JSON, as its container and its key."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, list) or (
            isinstance(item, dict) and "kind" in item and "data" not in item
        ):
            yield from leaves(item)
        elif key != "kind":
            yield value, key


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", LIMITED)
def test_an_edited_limit_is_refused(name, version, tmp_path):
    body = saved(LIMITED[name](), tmp_path) | {"version": version}
    assert np.all(np.equal(loaded(body, tmp_path).plant.u_max, 5))
    body["loop"]["plant"]["u_max"] = 1.0
    with pytest.raises(fb.FewbitsError, match=r"damaged design.*plant.u_max"):
        loaded(body, tmp_path)


def test_any_edit_of_the_loop_is_refused(tmp_path):
    body = saved(simple(loss=0.1, **SMALL), tmp_path)
    body["loop"]["link"]["loss"] = 0.2
    with pytest.raises(fb.FewbitsError, match="its loop has been edited"):
        loaded(body, tmp_path)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("window", -3, "window is out of range"),
        ("window", 10**9, "window is out of range"),
        ("delay", 1.5, "delay .* is not of type int"),
        ("gain", packed(np.ones((3, 7))), "gain .* has the wrong shape"),
        ("noise", packed(np.full((1, 1), np.nan)), "noise .* is not finite"),
        ("a", packed(np.ones((1, 1))) | {"shape": [2**14, 2**14]}, "larger than any design's"),
        ("a", packed(np.zeros(10**6)) | {"shape": [1, 1]}, "not have the size of its shape"),
        ("a", packed(np.ones((1, 1))) | {"kind": "O"}, "no valid type"),
    ],
)
def test_the_refusal_names_the_part(key, value, cause, tmp_path):
    body = json.loads((DATA / "one-way-format-1.fewbits").read_text())
    body["found"]["start"][0][key] = value
    with pytest.raises(fb.FewbitsError, match=cause):
        loaded(body, tmp_path)


def test_a_send_rate_that_overflows_is_refused(tmp_path):
    body = json.loads((DATA / "one-way-format-1.fewbits").read_text())
    body["found"]["start"][0]["cells"]["rate"] = 1e-320
    with pytest.raises(fb.FewbitsError, match="damaged design"):
        loaded(body, tmp_path)


def edits(value):
    """Wrong shapes, types and ranges for one part."""
    if not (isinstance(value, dict) and "data" in value):
        kind = float if isinstance(value, float) else int
        return [None, "x", kind(-3), kind(10**9), {"real": "nan"}]
    array = array_of(value)
    arrays = [array[1:], array[..., 1:], array[None], array.astype("<f4"), array * 0]
    return [None, 1.0, *map(packed, [*arrays, array * 0 - 3, array + 10**6])]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*DESIGNS, "vector", "one way"])
def test_every_edit_is_refused_or_runs(name, tmp_path):
    design = (LIMITED | DESIGNS)[name]()
    body, refused, outputs = saved(design, tmp_path), 0, inner(design).plant.sizes[2]
    for place in range(len(list(leaves(body["found"])))):
        holder, key = list(leaves(body["found"]))[place]
        for value in edits(holder[key]):
            edited = copy.deepcopy(body)
            holder, key = list(leaves(edited["found"]))[place]
            holder[key] = value
            try:
                other = loaded(edited, tmp_path)
                encoder, controller = other.encoder(), other.controller()
                for y in (0.3, -2.0, 50.0):
                    controller.act(encoder.encode(np.full(outputs, y)))
                if name == "one way":
                    receiver = fb.Receiver(other)
                    receiver.receive(fb.Sender(other).send(0.3) or b"")
                    receiver.act()
            except fb.FewbitsError:
                refused += 1
    assert refused > 100
