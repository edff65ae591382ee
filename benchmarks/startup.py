"""The time to a first answer, as a multiple of the time that Python takes to import rwf's dependencies.

uv run python benchmarks/startup.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIG = Path(__file__).parents[1] / "configs" / "penguins.toml"


def seconds(command: list[str], cache: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | {"RWF_CACHE_DIR": cache}, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    rwf = str(Path(sys.executable).with_name("rwf"))
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "import": [sys.executable, "-c", "import numba, xarray, zarr, pandas"],
            "rwf --help": [rwf, "--help"],
            "warm run": [rwf, "run", str(CONFIG), "--out", f"{folder}/fit.zarr", "--overwrite"],
        }
        cold = seconds(commands["warm run"], f"{folder}/cache")
        rounds = [[seconds(command, f"{folder}/cache") for command in commands.values()] for _ in range(7)]
    times = dict(zip(commands, map(statistics.median, zip(*rounds, strict=True)), strict=True)) | {"cold run": cold}
    for name, taken in times.items():
        print(f"{name:12} {taken:6.2f} s  {taken / times['import']:5.2f} times the import")


if __name__ == "__main__":
    main()
