"""Delivery logs that list only what arrived."""

import json
import re

import numpy as np
import pytest
from support import ROOT

import fewbits as fb


@pytest.fixture
def read(write):
    def trace(content, columns=None):
        link = fb.Link(1, trace=write("log.csv", content), trace_columns=columns)
        return "".join(map(str, link.trace))

    return trace


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([0, 1, 2, 2, 3, 7, 8, 9], "1111000111"),
        ([7, 8, 9], "111"),
        ([5, 5, 5, 6, 6, 6, 8, 8, 8], "1101"),
        ([0, 2, 5, 9], "1010010001"),
        *(([n - 3, n - 2, 1, 2], "110011") for n in (2**8, 2**12, 2**16, 2**32)),
        ([65534, 65535, 0, 1], "1111"),
        ([65534, 65535, 65537], "1101"),
        ([32765, 32766, -32768, -32767], "11011"),
        ([253, 254, 0, 255, 1, 3], "1111101"),
        ([254, 255, 0, 255, 1, 3], "111101"),
        ([252, 253, 1, 2, 0, 1, 4, 5], "1100111011"),
        ([500, 501, 503, 0, 1, 3], "11011101"),
        ([200, 201, 203, 1, 2, 4], "11011101"),
        ([4000, 4001, 4003, 0, 1], "110111"),
        ([0, 1, 2, 4, 0, 1, 3, 4, 5], "11101110111"),
        ([10, 11, 13, 0], "11011"),
        ([5000, 5001, 5003, 3000, 3001], "110111"),
        ([0, 2, 1, 3, 5], "111101"),
        ([2, 0, 1, 3, 5], "111101"),
        ([0, 3, 4, 5, 1, 2, 7], "11111101"),
        ([0, 1, 2, 3, 1, 4, 6], "1111101"),
        ([100, 101, 102, 103, 101, 102, 103, 105], "111101"),
        ([9, 8, 7, 3, 2, 1, 0], "1111000111"),
    ],
)
@pytest.mark.parametrize("form", ["fCnt\n{}", "fCnt,received\n{},1", "port,seq,ack\n1,{},1"])
def test_losses_are_read_from_the_counter(read, form, counts, expected):
    heading, row = form.split("\n")
    assert read(lines(heading, *map(row.format, counts))) == expected


def logged(rng, bits):
    """The true deliveries, and the counts that a receiver logs, with repeats and late packets."""
    truth, counts = [], []
    for run in range(rng.integers(1, 4)):
        start = 0 if run else 2**bits - rng.integers(1, 200)
        # A restart close under the wrap cannot be told from a wrap.
        length = 256 * rng.integers(1, 3) + (-start) % 256 + rng.integers(40, 150)
        arrived = rng.random(length) > rng.uniform(0, 0.5)
        arrived[[0, 1, -1]] = True
        sent = np.flatnonzero(arrived)
        sent = np.repeat(sent, 1 + (rng.random(len(sent)) < 0.1))
        late = (rng.random(len(sent)) < 0.05) * rng.uniform(0, 6, len(sent))
        late[:4] = late[-8:] = 0
        counts += [(int(start) + int(k)) % 2**bits for k in sent[np.argsort(sent + late)]]
        truth += arrived.astype(int).tolist()
    return "".join(map(str, truth)), counts


@pytest.mark.parametrize("bits", [8, 16, 32])
def test_seeded_logs_with_repeats_late_packets_wraps_and_restarts(read, bits):
    for seed in range(12):
        rng = np.random.default_rng([bits, seed])
        truth, counts = logged(rng, bits)
        rssi = rng.integers(-110, -100, len(counts))
        rows = (f"{k},{1700000000 + 2 * k},{n},{rssi[k]},0" for k, n in enumerate(counts))
        assert read(lines("row,time,f_cnt,rssi,adr", *rows)) == truth, seed


@pytest.mark.parametrize(
    "content",
    [
        lines(3, 4, 5, 8, 9),
        lines("n", 3, 4, 5, 8, 9),
        lines(*(f"14:00:0{n}.120 -> {n}" for n in (3, 4, 5, 8, 9))),
        lines("LoRa Receiver", *(f"14:00:0{n}.120 -> {n},-8{n % 3}" for n in (3, 4, 5, 8, 9))),
        lines(*(f"seq:{n},rssi:-8{n % 3}" for n in (3, 4, 5, 8, 9))),
        lines(*(f"14:00:0{n}.120 -> seq:{n}\tok:1" for n in (3, 4, 5, 8, 9))),
        lines(*(f"14:00:0{k}.120 -> {ok}" for k, ok in enumerate("1110011"))),
        lines(*(f"lost:{lost}" for lost in "0001100")),
        lines("3,1", "4,1", "5,1", "8,1", "9,1"),
        lines("index,fCnt,ack", "0,3,0", "1,4,0", "2,5,0", "3,8,0", "4,9,0"),
        lines("packet,fCnt", "0,3", "1,4", "2,5", "3,8", "4,9"),
        lines("id,fCnt", "10,3", "11,4", "12,5", "19,8", "20,9"),
        lines("uptime_s,msg", "10,3", "11,4", "12,5", "19,8", "20,9"),
        lines("seq,port,received_at", "3,1,0.1", "4,1,0.2", "5,2,0.3", "8,1,0.6", "9,1,0.7"),
        lines("seq,gateway", "3,a", "3,b", "4,a", "5,b", "5,a", "8,a", "9,b"),
        lines("seq,crc_ok", "3,1", "4,1", "5,1", "6,0", "8,1", "9,1"),
        lines("seq,lost", "3,0", "4,1", "4,0", "5,0", "7,1", "8,0", "9,0"),
    ],
)
def test_the_counter_is_found_among_other_columns(read, content):
    assert read(content) == "1110011"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (lines(1, 1, 1), "111"),
        (lines("packet,delivered", "1,1", "2,1", "3,1"), "111"),
        (lines("1,1", "2,1", "3,1"), "111"),
        (lines("time,lost", "0.5,0", "1.0,0", "1.5,0"), "111"),
        (lines("when,ok", *(f"2024-03-01 10:0{k}:00,1" for k in range(3))), "111"),
        (lines("seq,ok", "249,1", "250,0", "1,1", "2,1"), "1011"),
        (lines("seq,ok", "0,1", "1,0", "2,1", "0,1", "1,1", "2,0"), "101110"),
        (lines("frame,ok", "0,1", "10,0", "20,1"), "101"),
        (lines("last_seq,ok", "1,1", "1,0", "1,0", "4,1", "5,1", "6,1", "6,0"), "1001110"),
        (lines("packet_size,ok", "20,1", "21,0", "25,1", "22,1", "23,1", "20,1"), "101111"),
    ],
)
def test_a_row_for_every_packet_is_read_as_it_stands(read, content, expected):
    assert read(content) == expected


DEVICES = [f"{name},{k + start}" for k in range(30) for name, start in (("a", 5), ("b", 0))]


@pytest.mark.parametrize(
    ("content", "advised", "expected"),
    [
        (lines("fCnt,adr", "1,1", "2,0", "4,1", "5,1"), "fCnt=counter", "11011"),
        (lines("fCnt,ack", "1,0", "2,0", "4,1", "5,0"), "fCnt=counter", "11011"),
        (lines("1,1", "2,0", "4,1", "5,1"), "1=counter,2=delivered", "10011"),
        (lines("x,y", "1,7", "2,8", "4,9", "5,12"), "x=counter", "11011"),
        (lines("a,b", "1,0", "0,1", "1,1"), "a=delivered", "101"),
        (lines("ok/lost", 1, 0, 0), "ok/lost=lost", "011"),
        (lines("seq,status", "1,OK", "2,OK", "3,LATE"), "seq=counter", "111"),
        (lines("seq,lost", "1,1", "2,1", "4,1"), "seq=counter", "1101"),
        (lines("n", 1, 2, 3), "n=counter", "111"),
        (lines("devEUI,fCnt", "0A,1", "0B,1", "0A,2", "0A,4"), "devEUI=0A", "1101"),
        (lines("who,fCnt", *DEVICES), "who=a", "1" * 30),
        (lines("who,fCnt", *DEVICES[::2], "b,300", "b,301"), "who=a", "1" * 30),
        (lines("node,seq", "0,1", "1,1", "0,2", "1,2", "0,4"), "node=0", "1101"),
        (lines("time", 1, 2, 3, 6, 7), "time=counter", "1110011"),
    ],
)
def test_an_open_meaning_is_asked_for_and_the_advice_works(read, content, advised, expected):
    with pytest.raises(ValueError, match=f"--trace-columns .*'{re.escape(advised)}'"):
        read(content)
    assert read(content, advised) == expected


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (lines("time,received", "0,1", "1,1", "5,1"), None, "'received' is the same in every row"),
        (lines("row,time,ok", "1,0.1,1", "2,1.1,1", "3,5.1,1"), None, "same in every row"),
        (lines("rssi,ok", "-80,1", "-79,1", "-85,1"), None, "same in every row"),
        (lines("seq,rtt", "1,20", "2,", "3,25"), None, "no column holds deliveries"),
        (lines("seq", 1, 2, 3, "x", 6, 7), None, "line 5: column 'seq' holds 'x'"),
        (lines("seq;rssi", "1,143;-80", "1,144;-81"), None, "line 2: .*in plain digits"),
        (lines("seq", 1, 2, 3, 10**9), None, "line 5: .*past the limit"),
        (lines("seq", *(k + 900 * (k % 2) for k in range(40))), "seq=counter", "several devices"),
        (lines("seq", 900, 901, 1, 2, 902, 903, 3, 4), None, "several devices"),
        (lines("seq", 1, 3), "sek=counter", "Did you mean 'seq'"),
        (lines("seq", 1, 3), "seq=countr", "never holds 'countr'"),
        (lines("seq", 1, 3), "seq", "Write COLUMN=counter"),
        (lines("seq", 1, 3), {"seq": "counter"}, "is not text"),
        (lines("a,b", "1,3"), "a=counter,b=counter", "Keep one"),
    ],
)
def test_a_log_that_cannot_be_read_is_refused(read, content, columns, message):
    with pytest.raises(ValueError, match=message):
        read(content, columns)


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        (lines("seq", 1, 2, 3, 9999, 4, 6), "line 5: .*9999", "111101"),
        (lines("seq", 500, 501, 0, 502, 504), "line 4: .*left out", "11101"),
        (lines("seq", 1, 2, 2003, 2004), "skips 2,000", "11" + "0" * 2000 + "11"),
        (lines("seq,rtt", "1,20", "2,-1", "3,25"), "no packet is read as lost", "111"),
        (lines(10, 11, 13, "Receiver ready", 0, 1, 2, 4), "line 4: .*left out", "110111101"),
    ],
    ids=["corrupt", "stale", "outage", "gapless", "boot message"],
)
def test_a_doubtful_log_warns(read, content, message, expected):
    with pytest.warns(fb.FewbitsWarning, match=message):
        assert read(content) == expected


def test_columns_are_stated_by_flag_in_a_loop_file_and_in_a_sweep(fewbits, write, tmp_path):
    log = write("log.csv", lines("node,n", "07,1", "8,1", "07,2", "8,2", "8,3", "07,5"))
    link = '[link]\nbits = 1\ntrace = "log.csv"\ntrace_columns = "node=07, n=counter"\n'
    loop = write("loop.toml", f'[plant]\na = 1.1\nnoise = "normal"\n{link}')
    assert fb.load(loop).link == fb.Link(1, trace=[1, 1, 0, 0, 1])
    flags = "design --a 1.1 --bits 1 --trace-columns node=07,n=counter --trace"
    assert "5 packets (2 lost)" in fewbits(flags, log)[1]
    assert fewbits("design --loss 0.1 --horizon 2", loop)[0] == 0
    out = fewbits("sweep --jobs 1 --vary bits=1 --json --out", tmp_path / "s", loop)[1]
    assert json.loads(out)["points"][0]["average_cost"] == fb.load(loop).evaluate().average_cost
    with pytest.raises(ValueError, match="not a file"):
        fb.Link(1, trace=[1, 0], trace_columns="n=counter")


def test_a_measured_lorawan_log():
    path = ROOT.parent / "shared" / "data" / "lorawan_uplinks.csv"
    if not path.exists():
        pytest.skip("the measured LoRaWAN log is not distributed with the project")
    trace = fb.Link(1, trace=path).trace
    assert (trace.count(0), len(trace)) == (4369, 13786)
