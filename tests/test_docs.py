"""The manual matches the product. Its `>>>` examples run as doctests, and its guides in test_guides.py."""

import re

import pytest
import typer

from tests.manual import PAGES, README, ROOT, name_of, prose_of, shell_lines, text_of
from worker.cli import build_app
from worker.records.refusal import REASONS
from worker.settings import Settings

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        yield (page.parent / path).resolve() if path else page, anchor


@each_page
def test_every_link_leads_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {target for target, _ in links(README)}


def test_every_page_that_the_code_or_the_chart_names_exists():
    files = [*(ROOT / "helm").rglob("*.*"), *(ROOT / "docker").glob("[!_]*")]
    files += [file for name in ("cdm", "worker", "benchmarks") for file in (ROOT / name).rglob("*.py")]
    named = {path for file in files for path in re.findall(r"docs/[\w/-]+\.md", text_of(file))}
    assert named
    assert named <= set(map(name_of, PAGES))


def test_every_command_has_the_flags_that_the_manual_gives_it():
    cdm = typer.main.get_command(build_app())
    spans = [s for page in PAGES for s in (*shell_lines(page), *re.findall(r"`([^`]+)`", prose_of(page)))]
    calls = [words.split() for span in spans for words in re.findall(r"(?:^|-- )cdm ([^|>]+)", span)]
    assert len(calls) > 50
    for words in calls:
        command, rest = cdm, [word for word in words if word != "COMMAND"]
        while rest and hasattr(command, "commands") and not rest[0].startswith("-"):
            assert rest[0] in command.commands, words
            command = command.commands[rest.pop(0)]
        flags = {"--help", *(flag for parameter in command.params for flag in parameter.opts)}
        assert {word for word in rest if word.startswith("--")} <= flags, words


def test_every_setting_is_listed_with_its_default():
    page = text_of(ROOT / "docs/settings.md")
    listed = dict(re.findall(r"^\| `CDM_([A-Z0-9_]+)` \| `?([^`|]*?)`? \|", page, re.M))
    defaults = {
        name.upper(): field.default
        for name, field in Settings.model_fields.items()
        if name not in ("kafka", "schema_registry")
    }
    assert listed == {name: "unset" if value is None else str(value) for name, value in defaults.items()}


def test_every_reason_for_a_dead_letter_is_explained():
    page = text_of(ROOT / "docs/records.md")
    assert set(REASONS) <= set(re.findall(r"^\| `(\w+)` \|", page, re.M))
