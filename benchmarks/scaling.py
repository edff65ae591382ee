"""How a run's time and memory grow with the rows and the draws, the store's share, and how soon Ctrl-C is heard.

    python benchmarks/scaling.py [--scale 1.0]

Each run is a process of its own on one thread, with its kernels compiled already. Use an idle machine.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def table(rows):
    """Eight round groups in four columns."""
    rng = np.random.default_rng(0)
    return 6 * rng.normal(size=(8, 4))[np.arange(rows) % 8] + rng.normal(size=(rows, 4))


def measure(rows, draws, folder):
    """In this process. The store's time is all that its methods take, though the draws go on meanwhile."""
    import resource

    import rwf
    from rwf.store.writer import StoreSink

    rwf.run(table(200), draws=2, seed=1, out=Path(folder, "warm-up"))
    spent, depth = [0.0], [0]

    def clocked(method):
        def call(*arguments):
            start, depth[0] = time.perf_counter(), depth[0] + 1
            try:
                return method(*arguments)
            finally:
                depth[0] -= 1
                spent[0] += 0 if depth[0] else time.perf_counter() - start

        return call

    for name in ("__init__", "append", "flush", "tree"):
        setattr(StoreSink, name, clocked(getattr(StoreSink, name)))
    values, start, cpu = table(rows), time.perf_counter(), time.process_time()
    rwf.run(values, draws=draws, seed=1, threads=1, out=Path(folder, "store"))
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": seconds, "cpu": cpu, "megabytes": peak / 1e6, "store": spent[0]}


def report(rows, draws):
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, __file__, "--measure", json.dumps([rows, draws, folder])]
        found = json.loads(subprocess.check_output(words))
    added = found["store"] / (found["seconds"] - found["store"])
    figures = f"{found['seconds']:8.2f} {found['cpu']:8.2f} {found['megabytes']:8.0f} {added:11.1%}"
    print(f"{rows:8,} {draws:8,} {figures}", flush=True)
    return found


def seconds_to_stop():
    """From Ctrl-C to the end of `rwf run`, with draws waiting to be written."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(data := Path(folder, "table.npy"), table(20_000))
        words = [sys.executable, "-m", "rwf", "run", data, "--draws", "1000000", "--out", Path(folder, "store")]
        options = {"stderr": subprocess.DEVNULL, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
        with subprocess.Popen(words, **options) as process:
            while process.poll() is None and not Path(folder, "store/posterior/labels").exists():
                time.sleep(0.05)
            time.sleep(1.5)
            start = time.perf_counter()
            process.send_signal(signal.SIGINT)
            if process.wait() != 130:
                raise SystemExit("The run that was to be interrupted failed.")
            return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the draws")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(*json.loads(options.measure))))
        return
    rows, draws = 5_000, round(5_000 * options.scale)
    print("    rows    draws  seconds      CPU  peak MB  store adds")
    base, more_rows, more_draws = report(rows, draws), report(10 * rows, draws), report(rows, 10 * draws)
    for name, other in (("rows", more_rows), ("draws", more_draws)):
        longer, cpu, memory = (other[key] / base[key] for key in ("seconds", "cpu", "megabytes"))
        print(f"Ten times the {name}: {longer:.1f}x the time, {cpu:.1f}x the CPU time, {memory:.2f}x the memory")
    print(f"Ctrl-C ends a run in {seconds_to_stop():.2f} s")


if __name__ == "__main__":
    main()
