"""The manual is current, and every command and snippet in it runs. So does every config."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rwf

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def test_generated_pages_are_current():
    pages = runpy.run_path(str(PROJECT / "docs" / "generate.py"))["pages"]()
    stale = [page.name for page, text in pages.items() if page.read_text(encoding="utf-8") != text]
    assert stale == [], "run docs/generate.py"


@each_page(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page_and_every_block_says_what_it_is():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert {language for page in PAGES for language, _ in blocks(page)} <= {"sh", "python", "text", "toml", "py"}


@pytest.mark.slow
@each_page([page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()])
def test_commands_and_snippets_run(page, tmp_path):
    """In order, in one Python process, so that a block may use what earlier ones made."""
    shutil.copytree(PROJECT / "configs", tmp_path / "configs")
    steps = [
        f"__import__('subprocess').run(['bash', '-e', '-o', 'pipefail', '-c', {code!r}], check=True)\n"
        if language == "sh"
        else code
        for language, code in blocks(page)
        if language in ("sh", "python")
    ]
    (tmp_path / "page.py").write_text("".join(steps), encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("error::rwf.RwfWarning")
@pytest.mark.parametrize("config", sorted((PROJECT / "configs").glob("*.toml")), ids=lambda config: config.stem)
def test_configs_run_without_a_warning(config):
    assert rwf.run(config).attrs["complete"]
