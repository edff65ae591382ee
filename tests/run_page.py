"""Run a page's `sh` and `python` blocks in order, so that a block may use what earlier ones made.

    python tests/run_page.py PAGE

Starting Python takes longer than most commands do, so a plain `rwf` command runs in this process. The README's
commands, and any block that needs a shell, go to bash.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from rwf.cli import main

PLAIN_COMMAND = re.compile(r"rwf [\w ./=,-]+")


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_in_bash(code):
    subprocess.run(["bash", "-e", "-o", "pipefail", "-c", code], check=True)


def run_here(line):
    sys.argv = shlex.split(line)
    try:
        main()
    except SystemExit as ending:
        if ending.code:
            sys.exit(f"status {ending.code} from: {line}")


def run(page):
    names = {"__name__": "__main__"}
    for number, (language, code) in enumerate(blocks(page)):
        if language == "python":
            script = Path(f"block_{number}.py")  # in a file, so that a plugin's source can be read
            script.write_text(code, encoding="utf-8")
            exec(compile(code, script.resolve(), "exec"), names)
        elif language == "sh" and page.stem != "README" and all(map(PLAIN_COMMAND.fullmatch, code.splitlines())):
            for line in code.splitlines():
                run_here(line)
        elif language == "sh":
            run_in_bash(code)


if __name__ == "__main__":
    run(Path(sys.argv[1]))
