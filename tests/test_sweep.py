import csv
import errno
import json
import os
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import DATA, ROOT, simple

import fewbits as fb
from fewbits.base.errors import collected_warnings, warn
from fewbits.studies.sweep import points as sweep
from fewbits.studies.sweep import workers

LOOP = "--a 1.2 --bits 1 --vary bits=1,2 --vary a=0.9:1.3:3 --horizon 6 --json --out"


def test_a_sweep_gives_each_points_own_numbers(fewbits, tmp_path):
    code, out, _ = fewbits("sweep", LOOP, tmp_path / "s.csv")
    points = json.loads(out)["points"]
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert (code, len(points)) == (0, 6)
    assert points[4]["average_cost"] == simple(1.1, bits=2, horizon=6).evaluate().average_cost
    assert [float(row["average_cost"]) for row in rows] == [p["average_cost"] for p in points]
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_same_numbers(fewbits, tmp_path):
    distributed = pytest.importorskip("distributed")
    alone = fewbits("sweep --jobs 1", LOOP, tmp_path / "alone")[1]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        assert (
            fewbits("sweep --scheduler", cluster.scheduler_address, LOOP, tmp_path / "s")[1]
            == alone
        )


def test_an_interrupted_sweep_resumes(fewbits, tmp_path, monkeypatch):
    real, seen = workers.evaluated, []

    def interrupted(task):
        seen.append(task)
        if len(seen) == 4:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(workers, "evaluated", interrupted)
    assert fewbits("sweep --jobs 1", LOOP, tmp_path / "s")[0] == 130
    with (tmp_path / "s.jsonl").open("a") as journal:
        journal.write('{"name": "cut sh')
    code, out, err = fewbits("sweep --jobs 1", LOOP, tmp_path / "s")
    assert (code, len(seen), len(json.loads(out)["points"])) == (0, 7, 6)
    assert "3 of 6 points are already" in err
    assert "6 of 6" in fewbits("sweep", LOOP, tmp_path / "s")[2]
    assert "already" not in fewbits("sweep --jobs 1 --r 1", LOOP, tmp_path / "s")[2]


def test_a_journal_of_format_1_opens(tmp_path):
    from fewbits.studies.sweep.points import read_journal  # noqa: PLC0415

    outcomes = read_journal(shutil.copy(DATA / "sweep-format-1.jsonl", tmp_path / "s.jsonl"))
    assert [outcome["verdict"] for outcome in outcomes.values()] == ["stable", "impossible"]


def test_a_failing_point_stops_no_other(fewbits, tmp_path):
    code, out, err = fewbits(
        "sweep --jobs 1 --a 2.5 --vary bits=1,99,2 --vary law=normal --out", tmp_path / "s"
    )
    assert code == 1
    assert [line.split()[-1] for line in out.splitlines()[1:]] == ["impossible", "failed", "stable"]
    assert "Error at link.bits = 99" in err


def test_under_threads_each_point_keeps_its_own_warning(monkeypatch):
    build, together, filters = sweep.built, threading.Barrier(2, timeout=60), warnings.filters[:]

    def overlapping(sections):
        together.wait()
        if sections["link"]["bits"] == 1:
            warn("One bit is few.")
        together.wait()
        return build(sections)

    def task(bits):
        plant = {"a": 1.2, "noise": "normal"}
        sections = {"plant": plant, "link": {"bits": bits}, "cost": {"horizon": 2}, "coder": {}}
        return str(bits), sections, 0.01, 0

    monkeypatch.setattr(sweep, "built", overlapping)
    with ThreadPoolExecutor(2) as pool:
        for order in ((1, 2), (2, 1)):
            outcomes = dict(pool.map(sweep.evaluated, map(task, order)))
            assert outcomes["1"]["warning"] == "One bit is few."
            assert set(outcomes["2"]) == set(sweep.FIELDS)
    assert warnings.filters == filters


def test_collecting_warnings_silences_no_other_thread():
    with ThreadPoolExecutor(1) as pool, pytest.warns(fb.FewbitsWarning, match="theirs"):
        pool.submit(int).result()
        with collected_warnings() as messages:
            warn("ours")
            pool.submit(warn, "theirs").result()
    assert messages == ["ours"]


def test_processes_that_cannot_start_are_no_full_disk(fewbits, tmp_path, monkeypatch):
    def refused(*_):
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))

    monkeypatch.setattr("joblib.Parallel.__call__", refused)
    code, _, err = fewbits("sweep", LOOP, tmp_path / "s")
    assert code == 2
    assert os.strerror(errno.EMFILE) in err
    assert "--jobs 1" in err
    assert "s.jsonl" not in err
    assert len(sweep.read_journal(tmp_path / "s.jsonl")) == 1


@pytest.mark.parametrize(
    ("cause", "cure"),
    [(errno.ENOSPC, "Make room"), (errno.EACCES, "permissions"), (errno.EIO, "Check the disk")],
)
def test_a_journal_that_cannot_be_written_says_why(fewbits, tmp_path, monkeypatch, cause, cure):
    opened = Path.open

    def failing(path, *given, **named):
        if path.suffix == ".jsonl":
            raise OSError(cause, os.strerror(cause))
        return opened(path, *given, **named)

    monkeypatch.setattr(Path, "open", failing)
    code, _, err = fewbits("sweep", LOOP, tmp_path / "s")
    assert code == 2
    assert f"s.jsonl: cannot be written ({os.strerror(cause)})" in err
    assert cure in err
    assert ("Make room" in err) == (cause == errno.ENOSPC)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--vary"),
        ("--vary bitz=1", "Did you mean 'bits'"),
        ("--vary a=1:2:0.5", "FIRST:LAST:COUNT"),
        ("--vary a", "no values"),
        ("--vary bits=1,2 --vary levels=2,8", "takes its place"),
        ("--vary bits=1,2 --seed -1", "seed"),
        ("--vary bits=1,2 --tolerance 0", "tolerance"),
    ],
)
def test_a_bad_sweep_is_refused_at_once(fewbits, tmp_path, flags, message):
    code, _, err = fewbits("sweep --a 1 --bits 1", flags, "--out", tmp_path / "s")
    assert (code, list(tmp_path.iterdir())) == (2, [])
    assert message in err


@pytest.mark.slow
def test_the_fewest_bits_levels_and_packets(fewbits):
    def size(*flags):
        return json.loads(fewbits("size --json", *flags)[1])

    assert size("--a 1.2 --within 6%")["bits"] == 3
    assert size("--a 1.2 --within 0.05")["bits"] == 4
    assert size("--a 1.2 --within 6% --by levels")["levels"] == 8
    assert size("--a 0.1 --within 5%")["bits"] == 0
    assert size("--a 1.2 --loss 0.3")["bits"] is None
    assert size(ROOT / "examples" / "cart_pole.toml")["bits"] == 2
    rate = size("--a 1.1 --within 50% --by send-rate")["send_rate"]
    less, enough = (simple(1.1, send_rate=r).evaluate().average_cost for r in (rate - 0.01, rate))
    assert less > 1.5 >= enough
    assert "bits = 3 is the least" in fewbits("size --a 1.2 --within 6%")[1]
    assert "5% or 0.05" in fewbits("size --a 1.2 --within 5")[2]


def test_a_file_that_is_no_sweeps_is_kept(fewbits, write):
    log = write("base.csv", "mine")
    assert "not from a sweep" in fewbits("sweep", LOOP, log)[2]
    assert log.read_text() == "mine"


def test_sizing_keeps_to_the_links_that_a_policy_takes(fewbits, write):
    assert (
        "bits = 1 is the least" in fewbits("size --a 0.5 --policy table --states 8 --within 20%")[1]
    )
    loop = '[plant]\na = 2\ninitial = "normal"\n[cost]\nhorizon = 12\n[coder]\npolicy = "optimal"'
    code, out, _ = fewbits("size --within 1%", write("regulator.toml", loop))
    assert code == 0
    assert "up to 1, the most that this policy takes" in out
