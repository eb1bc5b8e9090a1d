"""Whatever the manual names or links to exists."""

import pkgutil
import re
import shlex
from pathlib import Path

import pytest
import typer

from payload.cli.main import app
from payload.settings import Settings
from payload.sim.demos import find_demo
from payload.sim.scenario import Scenario
from payload.studies.benchmarks.catalogue import find_benchmarks
from payload.studies.campaign.catalogue import load_study, resolve

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
NOT_KEYS = ("py", "toml", "plan", "yaml", "geojson", "pose_at")  # endings of files, and a method
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return FENCE.sub("", page.read_text())


def spans(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def sections(page):
    """The text under each heading, by the anchor that GitHub gives it."""
    parts = re.split(r"^#+ (.*)$", prose(page), flags=re.MULTILINE)[1:]
    anchors = [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))


def command_lines(page):
    blocks = [text for language, text in FENCE.findall(page.read_text()) if language == "sh"]
    lines = [line for text in blocks for line in text.replace("\\\n", " ").splitlines()] + spans(page)
    typed = [re.match(r"\s*(?:sudo -u payload )?payload (.*)", line) for line in lines]
    return [shlex.split(re.sub(r"[][]", "", found[1]), comments=True) for found in typed if found]


def values_of(option, words):
    return [words[at + 1] for at, word in enumerate(words[:-1]) if word == option]


def check_names(command, words):
    """The studies, cases, benchmarks and demos that a command line names. Capitals are placeholders."""
    names = []
    for word in words:
        if not re.fullmatch(r"[a-z][a-z_-]*", word):
            break
        names.append(word)
    if command == "campaign" and names:
        cases = {case.name for case in load_study(resolve(names[0])).cases}
        assert set(values_of("--case", words)) <= cases
    elif command == "bench" and names:
        find_benchmarks(names)
    elif command == "demo" and names:
        find_demo(names[0])


@every_page
def test_commands_and_their_options_exist(page):
    for line in command_lines(page):
        command, words = typer.main.get_command(app), list(line)
        while words and hasattr(command, "get_command") and not words[0].startswith("-"):
            command = command.get_command(None, words.pop(0))
            assert command is not None, line
        offered = {"--help"} | {name for each in command.params for name in each.opts + each.secondary_opts}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= offered, line
        check_names(line[0], words)


@every_page
def test_modules_and_files_exist(page):
    bases = [ROOT, ROOT / "payload", ROOT / "tests", ROOT / "tests" / "adapters"]
    tops = {entry.name for base in bases for entry in base.iterdir() if entry.is_dir()}
    for span in spans(page):
        is_path = re.fullmatch(r"[\w.-]+/([\w./-]*(/|\.py|\.toml|\.parm))?|tools/[\w-]+", span)
        if is_path and span.partition("/")[0] in tops:
            assert any((base / span).exists() for base in bases), span


@every_page
def test_settings_exist(page):
    """A scenario has tables of the same names, so its keys count too."""
    for span in spans(page):
        found = re.fullmatch(r"(\w+)\.(\w+)( = .*)?", span)
        if found and found[1] in Settings.model_fields and found[2] not in NOT_KEYS:
            tables = [file.model_fields.get(found[1]) for file in (Settings, Scenario)]
            assert any(table and found[2] in table.annotation.model_fields for table in tables), span


@every_page
def test_links_and_anchors_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in sections(target), link


def test_every_page_is_at_most_two_links_from_the_readme():
    def linked(page):
        names = re.findall(r"\]\(([\w./-]+\.md)", prose(page))
        return {(page.parent / name).resolve() for name in names}

    near = linked(PAGES[0])
    assert set(PAGES[1:]) <= near.union(*map(linked, near))


def test_the_python_page_names_real_things():
    page = ROOT / "docs" / "reference" / "python.md"
    names = [span for span in spans(page) if span.startswith("payload.")]
    assert len(names) > 10 and all(map(pkgutil.resolve_name, names))


def test_troubleshooting_quotes_real_messages():
    source = "".join(path.read_text() for path in (ROOT / "payload").rglob("*.py"))
    rows = sections(ROOT / "docs" / "guides" / "troubleshooting.md")["by-message"].splitlines()
    quoted = [text for row in rows if row for text in re.findall("`([^`]+)`", row.split(" | ")[0])]
    assert quoted and [text for text in quoted if text not in source] == []


def test_our_figures_beside_the_papers_are_those_in_the_results():
    papers = ROOT / "docs" / "design" / "papers.md"
    quoted = re.findall(r"\[([^]]*\d[^]]*)\]\((\.\./results/[\w-]+\.md)", prose(papers))
    assert quoted
    stale = [
        figure
        for figure, link in quoted
        if not re.search(rf"(?<![\d.]){re.escape(figure)}", (papers.parent / link).read_text())
    ]
    assert not stale, "papers.md quotes figures that the results no longer give"
