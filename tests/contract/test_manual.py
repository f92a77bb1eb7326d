"""The manual names everything that there is, and nothing that there is not."""

import re
from urllib.parse import parse_qs

import pytest

from tests.contract.surface import ROOT, commands, flags, openapi, python_api, settings

PAGES = {path: path.read_text() for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
MANUAL = "\n".join(PAGES.values())
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)


def pattern(route):
    return re.sub(r"\{\w+\}", r"[^/\\s`]+", route)


def test_every_command_is_named():
    assert [words for words in commands() if not re.search(rf"\b{' '.join(words)}\b", MANUAL)] == []


def test_the_settings_are_those_of_the_manual():
    assert set(re.findall(r"EXCESSWATCH_[A-Z_]*[A-Z]\b", MANUAL)) == settings()


def test_the_python_api_is_named():
    names = {line.split()[1].rpartition(".")[2] for line in python_api()}
    page = PAGES[ROOT / "docs/python.md"]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", page)] == []


def test_every_route_is_named():
    assert [route for route in openapi()["paths"] if not re.search(pattern(route), MANUAL)] == []


@each_page
def test_its_commands_exist_with_their_flags(page):
    known = commands()
    code = "\n".join(block for _, block in re.findall(r"(?s)(`+)(.*?)\1", PAGES[page]))
    for line in re.findall(r"(?m)(?:^|\(|=\S+ |&& )excesswatch ([a-z][^#|&)\n]*)", code):
        words = tuple(line.split())
        assert any(name[: len(words)] == words[: len(name)] for name in known), line
        if command := known.get(words[:1]) or known.get(words[:2]):
            assert {word for word in words if word.startswith("--")} <= {"--help", *flags(command)}


@each_page
def test_its_routes_exist_with_their_parameters(page):
    ours = r"(/v1/[\w/{}$.-]*[\w}])(?:\?([^\s`'\"]+))?"
    for path, query in re.findall(ours, re.sub(r"https://\S+", "", PAGES[page])):
        routes = [r for name, r in openapi()["paths"].items() if re.fullmatch(pattern(name), path)]
        assert routes, path
        known = {p["name"] for r in routes for o in r.values() for p in o.get("parameters", [])}
        assert set(parse_qs(query)) <= known, path


@each_page
def test_its_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


@each_page
def test_its_source_files_exist(page):
    named = re.findall(r"`((?:app|workers|models|tests|benchmarks)/[\w/.]*)`", PAGES[page])
    modules = re.findall(r"python -m ((?:benchmarks|tests)[\w.]*)", PAGES[page])
    paths = named + [f"{module.replace('.', '/')}.py" for module in modules]
    assert [path for path in paths if not (ROOT / path).exists()] == []
