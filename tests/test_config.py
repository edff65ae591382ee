import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rwf
from runs import assert_same_draws, blobs
from rwf.engines.config import assignments, build_config, parse_assignment, read_config

TEXT = '# Größe\n[data]\npath = "table.csv"\nexclude = ["größe"]\n\n[prior]\npenalty = 5.5\n\n[run]\nseed = 1\n'


def test_numpy_values_give_the_run_of_plain_ones(tmp_path):
    covariance = np.eye(4) + 0.25
    plain = rwf.run(
        blobs(),
        loss={"prior_mean": [0, 1, 0, 1]},
        prior={"penalty": 12.5},
        engine={"restarts": 2, "collapsed": False},
        columns=list("abcd"),
        draws=5,
        seed=7,
    )
    typed = rwf.run(
        blobs(),
        method=np.str_("sdp-rich"),
        loss={"prior_mean": pd.Series([0, 1, 0, 1])},
        prior={"penalty": np.float32(12.5)},
        engine={"restarts": np.array(2), "collapsed": np.False_},
        columns=blobs().columns,
        draws=np.float64(5),
        seed=np.uint64(7),
        threads=np.int8(1),
        out=tmp_path / "store",
        overwrite=np.True_,
    )
    assert_same_draws(typed, plain)
    stored, expected = (json.loads(fit.attrs["config"]) for fit in (typed, plain))
    assert all(stored[section] == expected[section] for section in ("data", "loss", "prior", "engine"))
    for matrix in (covariance, covariance.astype(object), [*covariance], np.asfortranarray(covariance, np.longdouble)):
        config = build_config({"loss": {"covariance": matrix}})
        assert json.loads(config.as_json())["loss"]["covariance"] == covariance.tolist()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("prior.penalty", np.inf, "a finite number, not inf"),
        ("prior.penalty", np.float32("nan"), "a finite number, not nan"),
        ("prior.penalty", np.array([1.0, 2.0]), r"a valid number, not \[1.0, 2.0\]"),
        ("prior.penalty", np.True_, "a number, not True"),
        ("prior.penalty", 1j, "a valid number"),
        ("prior.penalty", np.float64, "a valid number"),
        ("loss.covariance", np.diag([1.0, np.inf]), ".*a finite number"),
        ("run.draws", np.inf, "a finite number, not inf"),
        ("run.draws", np.float64(2.5), "a valid integer"),
        ("run.clusters", True, "a number, not True"),
        ("run.seed", np.int64(-1), "greater than or equal to 0"),
        ("run.seed", 2**70, "less than"),
        ("run.device", np.array(["cpu", "cuda"]), "'cpu' or 'cuda'"),
    ],
)
def test_a_value_that_cannot_work_is_refused_by_its_key(key, value, message):
    with pytest.raises(rwf.InputError, match=f"{key} must be {message}"):
        rwf.run(blobs(), set={key: value})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"draw": 5}, "did you mean 'draws'"),
        ({"method": "kmeans"}, "did you mean 'k-means'"),
        ({"prior": {"penality": 1}}, "did you mean 'prior.penalty'"),
        ({"set": {"priors.penalty": 1}}, "did you mean 'prior'"),
        ({"set": {"penalty": 1}}, "lacks its section"),
        ({"set": ["prior.penalty=1"]}, "takes a dict"),
        ({"loss": np.eye(2)}, "a name, a dict"),
        ({"chains": 2}, "runs no chains"),
        ({"resume": True}, "no store to resume"),
    ],
)
def test_a_mistaken_keyword_gets_its_mend(keywords, message):
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(blobs(), **keywords)


def test_later_layers_win_and_another_name_drops_the_old_parameters():
    first = {"run": {"method": "dp-means", "draws": 5}, "prior": {"penalty": 3}}
    config = build_config(first, assignments({"run.draws": 9}))
    assert (config.run.draws, config.prior.penalty, config.prior.size_reward) == (9, 3, 0)
    assert build_config(first, {"prior": "uniform"}).prior.name == "uniform"


@pytest.mark.parametrize(
    ("text", "value"),
    [("5", 5), ("1e3", 1000.0), ("true", True), ("[1, 2]", [1, 2]), ("full", "full"), ("2020-01-01", "2020-01-01")],
)
def test_an_assignment_is_toml_or_else_text(text, value):
    assert parse_assignment(f"a.b = {text}") == ("a.b", value)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "run.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_config(tmp_path / "run.toml") == {
        "data": {"path": str(tmp_path / "table.csv"), "exclude": ["größe"]},
        "prior": {"penalty": 5.5},
        "run": {"seed": 1},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[run]\nmethod = “k-means”", "not valid TOML.*line 2.*straight quotes"),
        ("[run]\nseed = " + "9" * 5000, "not valid TOML"),
        ("```toml\n[run]\n```", "line is '```toml'. Remove the fence"),
        ("[run]\nseed =\xa01\n", "line 2.*no-break"),
        ('[data]\npath = "C:\\data.csv"', "line 2.*'single' quotes"),
        ('[run]\ndraws = ""', "run.draws must be a valid integer"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("draws = 5", r"Move it under \[run\]"),
        ("[Data]", "did you mean 'data'"),
        ("[[run]]", "must be a section"),
        ("", "names no table"),
        ('[data]\npath = "data\\new.csv"', "data.path.*backslash"),
        ('[data]\npath = "~nobody-of-this-name/x.csv"', "x.csv"),
        ('[loss]\nname = "os.system"', "Unknown loss"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_config_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text, encoding="utf-8")
    with pytest.raises(rwf.InputError, match=message):
        rwf.run(tmp_path / "run.toml")


def test_a_stray_byte_or_a_quoted_number_changes_nothing(tmp_path):
    (tmp_path / "run.toml").write_bytes(b"# \xe9\n" + TEXT.replace("5.5", '"5.5"').encode())
    config = build_config(read_config(tmp_path / "run.toml"))
    assert (config.data.exclude, config.prior.penalty) == (["größe"], 5.5)


def test_a_missing_config_is_named():
    with pytest.raises(rwf.InputError, match=r"Cannot read the config absent\.toml"):
        read_config(Path("absent.toml"))


def test_the_password_in_a_url_is_not_recorded():
    config = build_config({"run": {"out": "sftp://me:secret@localhost:22/runs/a@b.zarr"}})
    assert json.loads(config.as_json())["run"]["out"] == "sftp://me@localhost:22/runs/a@b.zarr"
