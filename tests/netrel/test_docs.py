import doctest
import importlib
import re
import shlex
import shutil

import pytest

import netrel
from oracle import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("[dem]*/README.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def test_the_tutorial_runs(netrel_command, tmp_path, monkeypatch):
    page = ROOT / "docs" / "tutorial.md"
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    commands = [shlex.split(line) for block in blocks(page, "sh") for line in block.splitlines()]
    printed = "".join(netrel_command(*command[1:]).stdout for command in commands)
    assert "Use the exact diagram" in printed and (tmp_path / "runs" / "predictions.csv").exists()
    monkeypatch.chdir(tmp_path)
    exec(blocks(page, "python")[0], {})


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks(ROOT / "README.md", "python")[0], names)
    assert names["plan"].cost == 816


def test_the_examples_in_docstrings_are_true():
    modules = sorted({getattr(netrel, name).__module__ for name in netrel.__all__})
    results = [
        doctest.testmod(importlib.import_module(name), extraglobs={"netrel": netrel}) for name in modules
    ]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}
