"""The manual's links and examples."""

import re
from pathlib import Path

import pytest

import bench
from bench.grading.rubric import load_rubric

ROOT = Path(__file__).resolve().parents[1]
PAGES = ["README.md", "data/README.md", *sorted(f"docs/{p.name}" for p in ROOT.glob("docs/*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def first_block(page, language):
    return re.search(rf"```{language}\n(.*?)```", text_of(page), re.S)[1]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([\w./-]+\.\w+(?:#[^)]+)?|#[^)]+)\)", text_of(page)):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, link


@pytest.mark.parametrize("page", ["README.md", "docs/scripting.md"])
def test_five_lines_do_the_whole_job(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script = first_block(page, "python")
    assert len(script.splitlines()) <= 5
    exec(script, {})
    assert capsys.readouterr().out.startswith("PASS")
    assert (tmp_path / "my-run" / "report.html").is_file()


def test_every_public_name_is_documented():
    page = text_of("docs/scripting.md")
    assert [name for name in bench.__all__ if not re.search(rf"`{name}[`(]", page)] == []


def test_the_example_rubric_loads(tmp_path):
    (tmp_path / "rubric.toml").write_text(first_block("docs/teaching.md", "toml"))
    assert load_rubric(tmp_path / "rubric.toml").points == 8
