import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]


def test_links_in_the_manual_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 10
    assert [link for link in links if not link.exists()] == []


def test_the_source_files_that_the_manual_names_exist():
    folders = "|".join(marker.parent.name for marker in ROOT.glob("*/__init__.py"))
    named = [
        name
        for page in PAGES
        for name in re.findall(
            rf"`((?:{folders}|tests|tools)/[\w/.-]*)`", page.read_text(encoding="utf-8")
        )
    ]
    assert len(named) > 10
    assert [name for name in named if not (ROOT / name).exists()] == []
