"""A pytest plugin that leaves out the tests that an earlier stage has passed. They are listed in `PASSED_TESTS`."""

import os
from pathlib import Path

import pytest

_LIST = Path(os.environ["PASSED_TESTS"])


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    passed = set(_LIST.read_text().splitlines()) if _LIST.exists() else set()
    config.hook.pytest_deselected(items=[item for item in items if item.nodeid in passed])
    items[:] = [item for item in items if item.nodeid not in passed]


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    with _LIST.open("a") as file:
        file.writelines(f"{report.nodeid}\n" for report in terminalreporter.stats.get("passed", ()))
