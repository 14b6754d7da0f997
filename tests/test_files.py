import codecs

import pytest
from support import DATA

import fewbits as fb
from fewbits.base.text import replacing

LOOP = """\
[plant]  # σ = 2
a = 1.2
noise = { law = "laplace", std = 2.0 }
[link]
bits = [1, 2]
[cost]
r = 0.5
[coder]
guard = false
"""
TRACE = "packet,delivered\n1,0\n2,1\n3,1\n4,0\n5,1\n"


@pytest.mark.parametrize(
    "content",
    [
        LOOP,
        "version = 1\n" + LOOP,
        codecs.BOM_UTF8 + LOOP.encode(),
        LOOP.encode("utf-16"),
        LOOP.encode("utf-16-be"),
        LOOP.encode("cp1253"),
        LOOP.replace("\n", "\r\n"),
        LOOP.replace("\n", "\r"),
        LOOP.replace("plant", "Plant").replace("a =", "A =").replace("laplace", "Laplace"),
        LOOP.replace("1.2", '"1.2"').replace("[1, 2]", '["1", "2"]').replace("false", '"False"'),
    ],
)
def test_a_loop_file_as_people_save_it(write, content):
    plant = fb.Plant(1.2, noise={"law": "laplace", "std": 2})
    expected = fb.design(plant, fb.Link([1, 2]), fb.Cost(r=0.5), guard=False)
    assert repr(fb.load(write("loop.toml", content))) == repr(expected)


def test_a_loop_file_of_format_1_opens():
    design = fb.load(DATA / "loop-format-1.toml")
    assert design.link.trace == (1, 0, 1, 1)
    assert design.evaluate().step_costs[0] == pytest.approx(25 + 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bits", "bitz", r"\[link\] has no key 'bitz'. Did you mean 'bits'"),
        ("[plant]", "[plnat]", "Did you mean 'plant'"),
        ("r = 0.5", "loss = 0.5", r"Move it under \[link\]"),
        ("a = 1.2", "", "plant.a is missing"),
        ("1.2", "1,2", "line 2 .* decimal point"),
        ("1.2", '"1,2"', "decimal point"),
        ("false", "False", "line 9 .* lower case"),
        ('"laplace"', "laplace", "line 3 .* quotes"),
        ("0.5", "-0.5", "cost.r = -0.5 is negative"),
        ("[plant]", "version = 99\n[plant]", "Upgrade"),
        ("[link]", '[link]\ntrace = "gone.csv"', "gone.csv: cannot be read"),
        ("a = 1.2", "a = 1.2\nA = 2", "twice"),
    ],
)
def test_a_bad_loop_file_is_named_with_the_cause(write, old, new, message):
    with pytest.raises(ValueError, match=f"loop.toml: .*{message}"):
        fb.load(write("loop.toml", LOOP.replace(old, new)))


def test_a_trace_is_found_beside_its_loop_file(write):
    write("sub/link.csv", TRACE)
    path = write("sub/loop.toml", LOOP.replace("[link]", '[link]\ntrace = "link.csv"'))
    assert fb.load(path).link.trace == (0, 1, 1, 0, 1)


@pytest.mark.parametrize(
    "content",
    [
        TRACE.encode("utf-16"),
        "0\n1\n1\n0\n1",
        "delivered\r\n0\r\n1\r\n\r\n1\r\n0\r\n1\r\n",
        "Site 4, day 2\n\n" + TRACE,
        "sep=;\n" + TRACE.replace(",", ";"),
        TRACE.replace(",", "\t"),
        TRACE.replace("1,0", "#N/A,0").replace("3,1", "#DIV/0!,1"),
        TRACE.replace(",", "   "),
        TRACE.replace("\n", ",\n"),
        "1,0\n2,1\n3,1\n4,0\n5,1\n",
        "no_loss\n0\n1\n1\n0\n1\n",
        "crc_error\n1\n0\n0\n1\n0\n",
        "# lost\n1\n0\n0\n1\n0\n",
        "time;ok\n0,5;0,0\n1,5;1,0\n2,5;1,0\n3,5;0,0\n4,5;1,0\n",
        "0,0\n1,0\n1,0\n0,0\n1,0\n".replace(",", "."),
        '"when","received"\n"a, b",FALSE\nb,TRUE\nc,TRUE\nd,FALSE\ne,TRUE\n',
        "delivered,rssi\n0,\n1,-80\n1,-81\n0,\n1,-70\n",
    ],
)
def test_a_trace_as_people_save_it(write, content):
    assert fb.Link(1, trace=write("link.csv", content)).trace == (0, 1, 1, 0, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TRACE.replace("3,1", "3,2"), "line 4: column 'delivered' holds '2'"),
        (TRACE.replace("3,1", "3,"), "line 4"),
        (TRACE.replace("3,1\n", ""), "line 4: column 'packet' goes from 2 to 4"),
        (TRACE.replace("3,1", "3,1,7"), "line 4"),
        ("a,b\n1,0\n0,1\n", "could each be"),
        ("1,0,1,1\n", "one row a packet"),
        ("packet,delivered\n", "no rows"),
        (b"PK\3\4\0\0\1\2binary", "not a text file"),
    ],
)
def test_an_unclear_trace_is_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        fb.Link(1, trace=write("link.csv", content))


def test_a_failed_write_keeps_the_old_file(write):
    path = write("out.csv", "old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [entry.read_text() for entry in path.parent.iterdir()] == ["old"]
