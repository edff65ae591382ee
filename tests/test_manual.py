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
from run_page import blocks

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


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


def run_page(page, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, Path(__file__).with_name("run_page.py"), page]
    return subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)


@pytest.mark.slow
@each_page([page for page in PAGES if {"sh", "python"} & dict(blocks(page)).keys()])
def test_commands_and_snippets_run(page, tmp_path):
    shutil.copytree(PROJECT / "configs", tmp_path / "configs")
    done = run_page(page, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("block", ["sh\nrwf --wrong", "sh\nrwf --wrong | cat", "python\nwrong"])
def test_a_wrong_block_fails_its_page_after_a_good_one(block, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```sh\nrwf --version\n```\n\n```{block}\n```\n", encoding="utf-8")
    done = run_page(page, tmp_path)
    assert rwf.__version__ in done.stdout
    assert done.returncode != 0
    assert "wrong" in done.stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("error::rwf.RwfWarning")
@pytest.mark.parametrize("config", sorted((PROJECT / "configs").glob("*.toml")), ids=lambda config: config.stem)
def test_configs_run_without_a_warning(config):
    assert rwf.run(config).attrs["complete"]
