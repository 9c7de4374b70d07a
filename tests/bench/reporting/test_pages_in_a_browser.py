"""The report and the class page, as Chromium lays them out on a phone and prints them."""

import html
import json
import os
import re
import subprocess
from pathlib import Path

import pytest

import bench
from bench.cli.main import run as run_command

EXAMPLE_CLASS = Path(__file__).resolve().parents[3] / "data" / "class"
PHONE_PX = 360
# A frame gives the page a narrower viewport than a headless window can have.
PROBE = """<!doctype html><body><iframe style="width:{width}px;border:0" srcdoc="{page}"></iframe>
<script>onload = () => {{
  const page = frames[0].document;
  document.body.textContent = JSON.stringify({{
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth),
    scripts: page.scripts.length,
    fetched: frames[0].performance.getEntriesByType("resource").length,
  }});
}}</script>"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    with bench.simulate("demo", faults=["C1=100n"]) as station:
        labels = {"note": "<script>document.body.remove()</script>" + "x" * 90}
        bench.measure("demo", station, out=folder / "run", labels=labels)
    assert run_command(["class", str(EXAMPLE_CLASS), "--out", str(folder / "grades")]) == 0
    return {"report": folder / "run/report.html", "class": folder / "grades/class.html"}


def browse(chromium, page, scratch, *options):
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    command = [
        *(chromium, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *(["--no-sandbox"] if as_root else []),
        *(f"--user-data-dir={scratch / 'profile'}", *options, page.as_uri()),
    ]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("report", ["FAIL", "C1 measures about", "Simulated data", "<script>document.body"]),
        ("class", ["Lab 4: anti-alias filter", "Simulated data", "student-12", "Wrong value: C4"]),
    ],
)
def test_a_page_fits_a_phone_and_needs_nothing_else(chromium, pages, tmp_path, name, said):
    probe = tmp_path / "probe.html"
    page = html.escape(pages[name].read_text(encoding="utf-8"))
    probe.write_text(PROBE.format(width=PHONE_PX, page=page), encoding="utf-8")
    body = re.search(r"<body>(.*)</body>", browse(chromium, probe, tmp_path, "--dump-dom"), re.S)
    seen = json.loads(html.unescape(body[1]))
    assert [words for words in said if words not in seen["text"]] == []
    assert len(seen["images"]) >= 2
    assert all(seen["images"])
    assert (seen["overflow"], seen["scripts"], seen["fetched"]) == (0, 0, 0)


@pytest.mark.parametrize("name", ["report", "class"])
def test_a_page_prints_on_a_few_sheets(chromium, pages, tmp_path, name):
    browse(chromium, pages[name], tmp_path, f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert 1 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 4
