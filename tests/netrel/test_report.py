import html
import json
import os
import re
import shutil
import subprocess

import pytest

import netrel

HOSTILE = '<img src=x onerror="alert(1)">$\\frac$'
# The page forbids scripts, so the browser's findings are written by a page that frames it.
PROBE = """<iframe src="report.html" width="1200"></iframe><pre id="found"></pre><script>
onload = () => { const page = frames[0].document; found.textContent = JSON.stringify({
  images: [...page.images].map(image => image.naturalWidth > 300),
  first: page.querySelector("section").id,
  title: page.querySelector("h1").textContent,
  winners: [...page.querySelectorAll("tr.best")].map(line => line.cells[1].textContent),
  overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth }) }</script>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    edges = [(HOSTILE, "b"), (HOSTILE, "c"), ("b", "c"), ("b", "</td>"), ("c", "</td>")]
    network = netrel.Network.from_edges(edges, terminals=(HOSTILE, "</td>"), name=HOSTILE)
    out = tmp_path_factory.mktemp("study")
    netrel.study(network, out, ["full", "0.99:1"], rows=100, models=["linear", "structured"])
    return out


def test_the_report_is_one_file_and_escapes_names(folder):
    page = (folder / "report.html").read_text()
    assert "<img src=x" not in page and "&lt;img src=x" in page and "<script" not in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_a_browser_shows_the_report(folder, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    (folder / "probe.html").write_text(PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path}", (folder / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom)[1])) == {
        "images": [True] * 7,
        "first": "recommendation",
        "title": f"Surrogates for {HOSTILE}",
        "winners": ["structured", "structured"],
        "overflows": False,
    }
