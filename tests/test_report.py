import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, simple

import fewbits as fb

HOSTILE = "# </pre><script>document.title='x'</script><img src=x> $name & \"so\""
LOOP = f"{HOSTILE}\n" + (ROOT / "examples" / "loop.toml").read_text()

#: Reports what the browser made of the page, in a frame of a given width.
PROBE = """<iframe src="report.html" style="width:%dpx;height:900px;border:0" onload="
const page = this.contentDocument;
document.querySelector('pre').textContent = JSON.stringify({
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  pictures: [...page.querySelectorAll('svg')].map(svg => svg.getBoundingClientRect().width),
  loop: page.querySelector('pre').textContent,
  foreign: page.querySelectorAll('script, img, link, iframe').length,
  answer: page.querySelector('h1').textContent})"></iframe><pre></pre>"""


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_in_a_browser(fewbits, write, tmp_path, width):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("Chromium is not installed")
    assert (
        fewbits(
            "design",
            write("a&b.toml", LOOP.replace("loss = 0.1", "")),
            "--report",
            tmp_path / "report.html",
        )[0]
        == 0
    )
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", "dump-dom"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += ["allow-file-access-from-files", f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        browser,
        *(f"--{flag}" for flag in flags),
        write("probe.html", PROBE % width).as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=100).stdout
    seen = json.loads(html.unescape(re.findall("<pre>(.*)</pre>", dom)[0]))
    assert (seen["overflow"], seen["foreign"], len(seen["pictures"])) == (0, 0, 5)
    assert min(seen["pictures"]) > 300
    assert seen["loop"].startswith(HOSTILE)
    assert seen["answer"].startswith("Yes")


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--a 1e9 --bits 1",
        "--a 0.5 --bits 0",
        "--a 1.2 --bits 1 --horizon 1",
        "--a 1.2 --bits 1,2 --send-rate 0.5 --horizon 5 --q 0",
    ],
)
def test_any_loop_gets_a_page_whose_loop_file_gives_it_again(fewbits, write, tmp_path, flags):
    _, out, _ = fewbits("design --json", flags, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r'(src|href)="(?!#)', page)
    loop = write("loop.toml", html.unescape(re.findall("<pre>(.*)</pre>", page, re.DOTALL)[0]))
    assert fewbits("design --json", loop)[1] == out


def test_results_plot_what_they_hold():
    design = simple(loss=0.2, horizon=6)
    result, run, quantizer = design.evaluate(), design.simulate(runs=2), fb.lloyd_max("normal", 4)
    ax = result.plot(Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.step_costs)
    ax = run.plot(Figure().subplots(), run=1)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), run.states[1])
    np.testing.assert_array_equal(quantizer.plot().lines[1].get_xdata(), quantizer.levels)
    for other in (
        fb.lloyd_max("laplace", 5000),
        fb.silent_quantizer("exponential", 0.8),
        fb.nested_quantizer("normal", [0, 1, 9]),
        fb.high_rate("uniform"),
    ):
        assert other.plot(Figure().subplots()).lines


def test_the_paper_is_reproduced(fewbits, tmp_path):
    table = json.loads(fewbits("paper --json --out", tmp_path / "out")[1])["regulator"]
    for policy, last in (("greedy", 3.3912460), ("optimal", 3.3685021)):
        np.testing.assert_allclose(table[policy], table[f"{policy}, printed"], rtol=0.003)
        assert table[policy][-1] == pytest.approx(last, abs=5e-8)
        assert f"{last:.7f}" in (ROOT / "docs" / "paper.md").read_text()
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "event-triggered.svg",
        "greedy.svg",
    ]
