"""The time to a first answer, as a multiple of the time that Python takes to import rwf's dependencies.

uv run python benchmarks/startup.py

`rwf cluster` includes the export and the report. A cold start has no compiled kernel and no font cache of matplotlib,
as on a new machine; the packages' bytecode is compiled, as after an install. Each figure is a median.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PENGUINS = Path(__file__).resolve().parents[1] / "configs" / "penguins.csv"
RWF = [sys.executable, "-m", "rwf"]
TABLE = [str(PENGUINS), "--exclude", "year", "--seed", "1", "--overwrite"]
IMPORT = [sys.executable, "-c", "import numba, xarray, zarr, pandas"]
COMMANDS = {"rwf cluster": [*RWF, "cluster", *TABLE], "rwf run": [*RWF, "run", *TABLE]}
COLD_ROUNDS, WARM_ROUNDS = 3, 7


def seconds(command: list[str], folder: Path) -> float:
    """With the caches and the output in `folder`."""
    folder.mkdir(exist_ok=True)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    environment |= {"RWF_CACHE_DIR": str(folder / "kernels"), "MPLCONFIGDIR": str(folder / "fonts")}
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    times: dict[str, list[float]] = {"import": [], "rwf --help": []}
    with tempfile.TemporaryDirectory() as root:
        for name, command in COMMANDS.items():
            folders = [Path(root, f"{name} {number}") for number in range(COLD_ROUNDS)]
            times[f"{name}, cold"], times[f"{name}, warm"] = [seconds(command, folder) for folder in folders], []
            for _ in range(WARM_ROUNDS):
                times[f"{name}, warm"].append(seconds(command, folders[0]))
                times["import"].append(seconds(IMPORT, folders[0]))
                times["rwf --help"].append(seconds([*RWF, "--help"], folders[0]))
    medians = {name: statistics.median(taken) for name, taken in times.items()}
    for name, taken in medians.items():
        print(f"{name:18} {taken:6.2f} s  {taken / medians['import']:5.2f} times the import")


if __name__ == "__main__":
    main()
