"""The manual's reference pages, name by name."""

import inspect
import operator

import pytest

import rwf

SIGNATURES = {
    "run": lambda data, *, method=None, loss=None, prior=None, engine=None, clusters=None, reference=None, columns=None, exclude=None, target=None, missing=None, standardize=None, row_weights=None, draws=None, chains=None, seed=None, threads=None, device=None, scheduler=None, chunk_size=None, out=None, resume=None, overwrite=None, set=None, progress=False: 0,  # noqa: E501
    "co_clustering": lambda fit, rows=None, others=None, *, out=None, device="cpu": 0,
    "compare": lambda fit, other=None, *, classes=None, held_out=None: 0,
    "export": lambda fit, out=None: 0,
    "from_labels": lambda draws, data=None: 0,
    "log_predictive_density": lambda fit, new_rows: 0,
    "open": lambda path: 0,
    "predict": lambda fit, new_rows: 0,
    "report": lambda fit, out=None: 0,
    "select": lambda data, clusters=None, *, method=None, loss=None, columns=None, exclude=None, missing=None, standardize=None, row_weights=None, seed=None, threads=None, set=None: 0,  # noqa: E501
    "summarize": lambda fit: 0,
    "Clusterer": lambda n_clusters=None, *, method=None, loss=None, prior=None, engine=None, standardize=False, draws=1000, chains=None, criterion="vi", random_state=None, n_jobs=None: 0,  # noqa: E501
    "Clusterer.fit": lambda self, X, y=None, row_weights=None: 0,
    "Clusterer.predict_proba": lambda self, X: 0,
    "Stream": lambda config=None, *, method=None, loss=None, prior=None, engine=None, clusters=None, columns=None, exclude=None, missing=None, standardize=None, seed=None, out=None, resume=None, overwrite=None, set=None: 0,  # noqa: E501
    "Stream.close": lambda self: 0,
    "Stream.partial_fit": lambda self, rows: 0,
    "Stream.read": lambda self, path=None, report=None, *, new_rows=False: 0,
    "Stream.provisional": lambda self: 0,
    "Stream.tree": lambda self: 0,
    "plot.clusters": lambda fit, ax=None, *, columns=None, summary=None: 0,
    "plot.co_clustering": lambda fit, ax=None, *, summary=None: 0,
    "plot.cross_validation": lambda fit, ax=None: 0,
    "plot.feature_means": lambda fit, ax=None, *, width=None: 0,
    "plot.forest": lambda fit, ax=None, *, summary=None: 0,
    "plot.n_clusters": lambda fit, ax=None: 0,
    "plot.pilot": lambda fit, ax=None: 0,
    "plot.selection": lambda scores, ax=None, *, score="icl": 0,
    "plot.trace": lambda fit, ax=None, *, name="objective": 0,
    "testing.check_loss": lambda loss, rows=None, seed=0: 0,
    "testing.check_prior": lambda prior: 0,
    "testing.partition_loss": lambda loss, x, labels, weights=None, penalized=True: 0,
}  # fmt: skip

NORMAL = {"prior_mean": 0.0, "prior_strength": 1.0, "prior_dof": 9.0, "prior_scale": [[2.0, 0.0], [0.0, 2.0]]}
WEIGHTS = {"weights": "gamma", "weight_shape": 2.0}
DESCENT = {"start": "cold", "restarts": 2, "collapsed": True, "max_sweeps": 50}
CHAIN = {"burn_in": 5, "thin": 2, "start": "cold"}
LASSO = {"refit": False, "cross_validation": "ordinary", "folds": 5}
RATE = {"learning_rate": "auto", "rate_prior_shape": 1.0, "rate_prior_rate": 1.0, "tempering": 0.5}
KEYS = [
    ("sdp-rich", "data", {"columns": ["a"], "missing": "error", "standardize": True, "row_weights": "w"}),
    ("sdp-rich", "data", {"exclude": ["a"], "row_names": False, "header": True, "skip_rows": 1, "delimiter": "tab"}),
    ("sdp-rich", "data", {"decimal": ",", "thousands": ".", "encoding": "cp1251", "missing_values": "-999,refused"}),
    ("sdp-rich", "data", {"sheet": 2, "row_names": "id", "missing": "drop"}),
    ("sdp-rich", "run", {"clusters": 3, "draws": 5, "seed": 1, "threads": 1, "device": "cpu", "chunk_size": 2}),
    ("sdp-rich", "run", {"reference": "kind", "out": "new.zarr", "resume": True, "overwrite": False}),
    ("dp-mixture", "run", {"chains": 2}),
    *(("sdp-means", "loss", NORMAL | {"covariance": form}) for form in ("full", "diagonal", "per-cluster")),
    ("sdp-rich", "loss", {"covariance": [[1.0, 0.0], [0.0, 1.0]]}),
    *(("dp-mixture", "loss", NORMAL | {"covariance": form}) for form in ("full", "diagonal")),
    *(("k-means", "loss", {"name": name, "shrinkage": 0.5}) for name in ("kl", "poisson")),
    *(("k-binary", "loss", {"name": name}) for name in ("bernoulli", "itakura-saito", "precomputed")),
    ("k-dissimilarities", "loss", {"p": 2.0, "power": 2.0}),
    ("k-means", "prior", {"clusters": 3}),
    ("dp-rich", "prior", {"penalty": 5.0, "size_reward": 1.0}),
    ("dp-means", "prior", {"name": "dirichlet-multinomial", "penalty": 5.0, "clusters": 3}),
    ("dp-means", "prior", {"name": "pitman-yor", "penalty": 5.0}),
    ("dp-mixture", "prior", {"concentration": 2.0}),
    ("dp-mixture", "prior", {"name": "dirichlet-multinomial", "concentration": 2.0}),
    ("dp-mixture", "prior", {"name": "pitman-yor", "concentration": 2.0, "discount": 0.3}),
    *(("bp-means", "prior", {key: 2.0}) for key in ("penalty", "concentration")),
    *(("k-features", "prior", {key: 2.0, "clusters": 3}) for key in ("penalty", "concentration")),
    ("lasso", "prior", {"penalty": 2.0}),
    ("sdp-rich", "engine", DESCENT | WEIGHTS | {"matrix_megabytes": 10}),
    *(("sdp-rich", "engine", {"weights": name}) for name in ("exponential", "bootstrap")),
    ("sdp-rich", "engine", DESCENT | {"name": "optimize", "matrix_megabytes": 10}),
    ("k-means", "engine", CHAIN | RATE | {"name": "gibbs", "matrix_megabytes": 10}),
    ("bp-means", "engine", DESCENT | WEIGHTS),
    ("bp-means", "engine", {"name": "optimize", "start": "cold", "restarts": 2, "max_sweeps": 9, "stepwise": True}),
    ("bp-means", "engine", CHAIN | {"name": "gibbs", "learning_rate": 1.0, "feature_variance": 1.0}),
    ("dp-mixture", "engine", CHAIN | {"split_merge": 2, "single_site": False, "concentration_prior": [1.0, 1.0]}),
    ("dp-mixture", "engine", {"name": "optimize", "start": "cold", "restarts": 2}),
    ("asugs", "engine", {"choice": "greedy", "adaptive": False, "prune": 0.0, "merge": 0.0}),
    ("sugs", "engine", {"max_clusters": 9, "buffer": 20}),
    ("dp-mixture", "engine", {"name": "variational", "components": 5, "start": "random", "restarts": 1}),
    ("dp-mixture", "engine", {"name": "variational", "max_sweeps": 9, "tolerance": 0.1}),
    ("lasso", "engine", LASSO | WEIGHTS | {"penalty_weights": "independent"}),
    ("lasso", "engine", LASSO | {"name": "optimize", "penalty_weights": "none"}),
    ("lasso", "engine", LASSO | {"name": "residual-bootstrap"}),
]
PARTITIONS = ["crp", "dirichlet-multinomial", "pitman-yor", "uniform"]
ENGINES = ["gibbs", "optimize", "random-weighting"]
TOGETHER = [
    (["bernoulli", "itakura-saito", "kl", "mahalanobis", "minkowski", "poisson", "precomputed"], PARTITIONS, ENGINES),
    (["gaussian"], PARTITIONS[:2], ["gibbs", "optimize", "sequential", "variational"]),
    (["gaussian"], ["pitman-yor"], ["gibbs", "optimize", "sequential"]),
    (["gaussian"], ["uniform"], ["gibbs", "optimize"]),
    (["least-squares"], ["l1"], ["optimize", "random-weighting", "residual-bootstrap"]),
    (["squared-euclidean"], [*PARTITIONS, "beta-bernoulli", "ibp"], ENGINES),
]


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(name):
    was, now = inspect.signature(SIGNATURES[name]), inspect.signature(operator.attrgetter(name)(rwf))
    required = [key for key, old in was.parameters.items() if old.default is old.empty]
    now.bind(**dict.fromkeys(required))
    for place, (key, old) in enumerate(was.parameters.items()):
        assert key in required or now.parameters[key].default == old.default
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (list(now.parameters)[place], now.parameters[key].kind) == (key, old.kind)


def test_errors_keep_their_kinds():
    assert issubclass(rwf.InputError, ValueError)
    assert issubclass(rwf.StoreError, rwf.InputError)
    assert issubclass(rwf.PluginError, rwf.InputError)
    assert issubclass(rwf.RwfWarning, UserWarning)


def is_accepted(**settings):
    """Settings are checked before the table is read, so those that pass get as far as the missing file."""
    target = "d" if settings.get("method") == "lasso" or settings.get("prior") == "l1" else None
    with pytest.raises(rwf.InputError) as refusal:
        rwf.run("absent.csv", target=target, **settings)
    return "absent.csv" in str(refusal.value)


def test_every_key_is_accepted():
    assert not is_accepted(set={"engine.no_such_key": 1})
    for method, section, values in KEYS:
        assert is_accepted(method=method, set={f"{section}.{key}": value for key, value in values.items()}), values


def test_every_combination_is_accepted():
    assert not is_accepted(loss="kl", prior="ibp", engine="sequential")
    for losses, priors, engines in TOGETHER:
        for loss, prior, engine in ((a, b, c) for a in losses for b in priors for c in engines):
            assert is_accepted(loss=loss, prior=prior, engine=engine), (loss, prior, engine)
