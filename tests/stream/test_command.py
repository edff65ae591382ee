import os
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import rwf
from engines.conjugate.oracle import GRID_LOSS, grid
from rwf.cli import app

ROWS = grid(600, 0).round(4)
LINES = ["a,b\n", *(f"{a},{b}\n" for a, b in ROWS)]
SETTINGS = ["--seed", "1", *(f"--set=loss.{key}={value}" for key, value in GRID_LOSS.items())]


@pytest.fixture(scope="module")
def whole():
    return rwf.Stream(loss=GRID_LOSS, seed=1).partial_fit(ROWS).latest


@pytest.fixture(scope="module")
def printed(whole):
    return [f"{row + 1},{whole.clusters[row]},{whole.probabilities[row]:.4f}" for row in whole.rows]


def invoke(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def test_rows_go_to_stdout_and_all_else_to_stderr(whole, printed, tmp_path):
    (data := tmp_path / "rows.csv").write_text("".join(LINES) + "\x1b[2J,1\n")
    handler = signal.getsignal(signal.SIGTERM)
    result = invoke("stream", data, "--out", out := tmp_path / "s.zarr", *SETTINGS)
    assert result.stdout.splitlines() == ["row,cluster,probability", *printed]
    merge = next(change for change in whole.changes if change.into is not None)
    assert f"Merged: cluster {merge.cluster} into {merge.into}, after row {merge.row + 1}." in result.stderr
    assert "Skipped: row 601: line 602" in result.stderr
    assert "\x1b" not in result.stderr
    assert signal.getsignal(signal.SIGTERM) is handler
    assert "took 600 rows of a, b, and skipped 1 more" in invoke("summary", out).stdout
    data.write_text("".join(LINES[:4]))
    clusters = rwf.predict(out, ROWS[:3]).idxmax("cluster").values
    assert [int(line.split(",")[2]) for line in invoke("predict", out, data).stdout.split()[1:]] == list(clusters)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_live_pipe_is_answered_as_it_goes_and_survives_a_kill(name, printed, tmp_path):
    command = [sys.executable, "-m", "rwf", "stream", "-", "--out", str(tmp_path / "s.zarr"), *SETTINGS]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        process.stdin.write("".join(LINES[:251]))
        process.stdin.flush()
        before = [process.stdout.readline().strip() for _ in range(251)][1:]
        for line in LINES[251:254]:
            process.stdin.write(line)
            process.stdin.flush()
            before.append(process.stdout.readline().strip())
        process.send_signal(getattr(signal, name))
        process.wait()
    assert before == printed[:253]
    resumed = subprocess.run([*command, "--resume"], input="".join(LINES), capture_output=True, text=True, check=True)
    after = resumed.stdout.split()[1:]
    assert after == printed[-len(after) :]
    assert 347 <= len(after) <= 350, "an answer may be repeated, but none is lost"


@pytest.mark.slow
def test_the_example_config_streams_the_penguins(project_dir, tmp_path):
    result = invoke("stream", project_dir / "configs" / "penguins-stream.toml", "--out", out := tmp_path / "s.zarr")
    assert len(result.stdout.split()) == 1 + 342
    assert 2 <= (rwf.summarize(out)["size"] > 20).sum() <= 4
    invoke("report", out, "--out", tmp_path / "report.html")
    assert "Cluster sizes" in (tmp_path / "report.html").read_text()
