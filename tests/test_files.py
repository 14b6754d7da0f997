import codecs

import pytest
from support import DATA

import fewbits as fb
from fewbits.text.files import replacing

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
    with pytest.raises(ValueError, match=rf"loop.toml(, line \d+)?: .*{message}"):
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
        "lost\n-\n1\n0\n0\n1\n0\n",
        "seq,lost\n-,-\n1,1\n2,0\n3,0\n4,1\n5,0\n",
        "# lost\n\n1\n0\n0\n1\n0\n",
        "lost\n(1 or 0)\n1\n0\n0\n1\n0\n",
        "Site 4, day 2\n\n1,0,-80\n2,1,-81\n3,1,-82\n4,0,-70\n5,1,-75\n",
        "time,ok\n1,0\n2,1\n5,1\n6,0\n7,1\n",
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
        (TRACE.replace("3,1", "3,1,7"), "line 4"),
        ("seq,lost\n1,0,-80\n2,0,-81\n3,1,-90\n", "line 2: the rows have 3 cells.*line 1 has 2"),
        ("lost\nNA\n0\n0\n1\n", "line 2: column 'lost' holds 'NA'"),
        ("1,1\n3,0\n5,1\n6,1\n8,1\n", "line 2.*from 1 to 3"),
        ("ok/lost\n1\n0\n", "either way"),
        ("lost (1 = delivered)\n1\n0\n", "either way"),
        ("a,b\n1,0\n0,1\n", "could each be"),
        ("1,0,1,1\n", "one row a packet"),
        ("packet,delivered\n", "no rows"),
        (b"PK\3\4\0\0\1\2binary", "not a text file"),
    ],
)
def test_an_unclear_trace_is_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        fb.Link(1, trace=write("link.csv", content))


@pytest.mark.parametrize(
    ("content", "trace"),
    [
        (TRACE.replace("3,1\n", ""), (0, 1, 0, 0, 1)),
        ("fCnt,ok\n1,1\n2,1\n5,1\n6,1\n", (1, 1, 0, 0, 1, 1)),
        ("1,1\n3,1\n5,1\n6,1\n8,1\n", (1, 0, 1, 0, 1, 1, 0, 1)),
    ],
)
def test_a_missing_row_is_a_loss(write, content, trace):
    assert fb.Link(1, trace=write("link.csv", content)).trace == trace


@pytest.mark.parametrize(
    ("heading", "arrival"),
    [
        *((name, 0) for name in ("rx_error", "ack_timeout", "delivery_failed", "packetloss")),
        *((name, 0) for name in ("Lost (0 = ok)", "lost (1 = lost; 0 = delivered)", "timed_out")),
        *((name, 0) for name in ("Error (no=0)", "failures", "dropout", "notReceived", "no_ack")),
        *((name, 0) for name in ("status (1=lost)", "lost (yes/no)", "discarded")),
        *((name, 1) for name in ("Delivered (0 = lost)", "received without error", "error_free")),
        *((name, 1) for name in ("transmission ok", "lossless", "status", "ack (yes/no)")),
        *((name, 1) for name in ("wireless_ok", "mission_success")),
        *((name, 0) for name in ("wireless lost", "missed", "missing")),
    ],
)
def test_a_heading_says_which_way_a_trace_reads(write, heading, arrival):
    rows = "".join(f"{k},{arrival ^ (k == 3)}\n" for k in range(1, 5))
    assert fb.Link(1, trace=write("link.csv", f"seq,{heading}\n{rows}")).trace == (1, 1, 0, 1)


def test_a_trace_that_is_probably_upside_down_warns(write):
    with pytest.warns(fb.FewbitsWarning, match="75% of the packets lost"):
        fb.Link(1, trace=write("link.csv", "verloren\n0\n0\n1\n0\n"))


@pytest.mark.parametrize("line", ['loss = "0,1"', "los = 0.1"])
def test_a_slip_in_a_loop_file_names_its_line(write, line):
    with pytest.raises(ValueError, match=r"loop\.toml, line 5: "):
        fb.load(write("loop.toml", f"[plant]\na = 1.2\n[link]\nbits = 1\n{line}\n"))


def test_no_output_replaces_an_input(fewbits, write):
    loop, trace = write("loop.toml", LOOP), write("link.csv", TRACE)
    assert "would replace" in fewbits("design", loop, "--report", loop)[2]
    assert "would replace" in fewbits("simulate", loop, "--trace", trace, "--csv", trace)[2]
    assert (loop.read_text(), trace.read_text()) == (LOOP, TRACE)


def test_a_failed_write_keeps_the_old_file(write):
    path = write("out.csv", "old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [entry.read_text() for entry in path.parent.iterdir()] == ["old"]
