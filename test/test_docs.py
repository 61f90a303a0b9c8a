"""The manual's links, and the pages that the source names."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / 'docs').rglob('*.md'))
PAGES = [*sorted(ROOT.glob('*.md')), *MANUAL]
SOURCES = ('bearing_eqf/**/*.py', 'benchmarks/**/*.py', 'launch/*.py', 'config/*.*', 'Makefile')


def prose(page):
    return re.sub(r'```.*?```', '', page.read_text('utf-8'), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r'^#+ (.*)', prose(page), re.MULTILINE)
    return {re.sub(r'[^\w\- ]', '', heading.lower()).replace(' ', '-') for heading in headings}


def links(page):
    """(file, anchor) for each relative link or image."""
    for target in re.findall(r'\]\(([^)\s]+)', prose(page)):
        if not re.match(r'[a-z]+:', target):
            path, _, anchor = target.partition('#')
            yield (page.parent / path if path else page).resolve(), anchor


def exists(file, anchor):
    return file.exists() and (not anchor or anchor in anchors(file))


@pytest.mark.parametrize('page', PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_relative_link_resolves(page):
    assert [link for link in links(page) if not exists(*link)] == []


def test_the_readme_links_to_every_page():
    linked = {file for file, _ in links(ROOT / 'README.md')}
    assert MANUAL
    assert [page for page in MANUAL if page.resolve() not in linked] == []


def test_every_page_that_the_source_names_exists():
    named = [
        (source.relative_to(ROOT), path, anchor)
        for pattern in SOURCES
        for source in ROOT.glob(pattern)
        for path, anchor in re.findall(r'(docs/[\w/-]+\.md)#?([\w-]*)', source.read_text('utf-8'))
    ]
    assert named
    assert [
        (source, path) for source, path, anchor in named if not exists(ROOT / path, anchor)
    ] == []
