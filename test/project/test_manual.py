"""The manual's links lead somewhere, and its commands are ones that the command line takes."""

import re
import shlex
from pathlib import Path

import pytest

from pomdp_planners.cli.arguments import make_parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere_and_the_readme_leads_to_it(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()


def test_every_command_parses():
    text = "\n".join(page.read_text() for page in PAGES)
    lines = re.findall(r"(?:^ {4,}|&& )(?:\./run|pomdp-planners) ([^#&\n]*)", text, re.MULTILINE)
    commands = [
        words for words in map(shlex.split, lines) if words[0] not in ("test", "bench", "exec")
    ]
    assert len(commands) > 40
    for words in commands:
        assert make_parser().parse_args(words).command == words[0]
