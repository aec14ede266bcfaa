"""The manual's Python examples run, and its links lead somewhere."""

import functools
import re

import pytest

import seamwatch
from tests.support.cases import ROOT

PAGES = [ROOT / "README.md", ROOT / "infra" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    pytest.param(code, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_runs(code, system, monkeypatch, capsys):
    addresses = {name: system.addresses[name] for name in ("topology", "coordinator")}
    monkeypatch.setattr(seamwatch, "Client", functools.partial(seamwatch.Client, **addresses))
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_can_be_imported():
    assert [getattr(seamwatch, name).__name__ for name in seamwatch.__all__] == seamwatch.__all__
