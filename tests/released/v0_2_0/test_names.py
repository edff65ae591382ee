"""What the manual's reference pages added, name by name."""

import inspect
import operator

import pytest

import rwf

SIGNATURES = {
    "run": lambda data, *, groups=None, transpose=None: 0,
    "cluster": lambda data, *, clusters=None, columns=None, exclude=None, error_rate=0.05, seed=None, out=None, progress=True: 0,  # noqa: E501
    "export": lambda fit, out=None, *, index=None, error_rate=None: 0,
    "save": lambda fit, path, *, overwrite=False: 0,
    "select": lambda data, clusters=None, *, transpose=None: 0,
    "Clusterer.fit": lambda self, X, y=None, row_weights=None, *, sample_weight=None: 0,
    "Clusterer.score": lambda self, X, y=None, sample_weight=None: 0,
    "Clustering": lambda fit, *, error_rate=0.05: 0,
    "Clustering.sure": lambda self, error_rate=None: 0,
    "Clustering.describe": lambda self, excluded=False: 0,
    "Clustering.at": lambda self, clusters: 0,
    "Clustering.nesting": lambda self, clusters: 0,
    "Clustering.predict": lambda self, new_rows: 0,
    "Clustering.report": lambda self, path=None: 0,
    "Clustering.save": lambda self, path, overwrite=False: 0,
    "testing.check_family": lambda kind, x=None: 0,
}  # fmt: skip

FORMS = ("auto", "diagonal", "per-cluster-diagonal", "full", "proportional", "per-cluster")
FAMILIES = ("amounts", "categorical", "counts", "gaussian", "ordinal")
EM = {"max_sweeps": 50, "tolerance": 1e-4}
KEYS = [
    ("mixture", "data", {"missing": "keep", "header_rows": 2, "range": "B5:K200", "transpose": True, "layer": "X_pca"}),
    ("sdp-rich", "run", {"mean_clusters": 3.4, "agreement": "nmi", "coordinates": 2, "groups": "subject"}),
    *(("mixture", "loss", {"covariance": form}) for form in FORMS),
    *(("mixture", "loss", {"tails": tails}) for tails in ("auto", "normal", "t")),
    *(("mixture", "loss", {"unskew": unskew, "regularize": False}) for unskew in ("auto", True, False)),
    ("mixture", "loss", {"families": {name: name for name in FAMILIES}}),
    ("mixture", "prior", {"clusters": 3}),
    ("mixture", "engine", EM | {"weights": "gamma", "weight_shape": 2.0}),
    ("mixture", "engine", EM | {"weights": {"name": "gamma", "shape": 2.0}}),
    ("mixture", "engine", EM | {"name": "optimize"}),
    ("dp-mixture", "loss", {"covariance": "diagonal", "prior_strength": [1.0, 2.0], "prior_dof": [5.0, 6.0]}),
    ("modal-1d", "loss", {"prior_mean": 0.0, "covariance": 2.0, "prior_strength": 0.1}),
    ("modal-1d", "engine", {"exact": True}),
    ("sva", "engine", {"choice": "soft", "threshold": 0.4}),
    ("sugs", "engine", {"concentration_grid": [0.5, 1.0], "grid_weights": [1.0, 2.0], "diagnostics": True}),
    ("bp-means", "engine", {"collapsed": True, "exhaustive": True}),
    ("k-means", "engine", {"prior_mass": 2.0, "imagined_rows": 20}),
    ("bayesian-lasso", "prior", {"penalty": 2.0, "penalty_prior": [1.0, 2.0]}),
    ("bayesian-lasso", "engine", {"burn_in": 5, "thin": 2, "folds": 5}),
]
TOGETHER = [
    ("known-variance", ["crp", "dirichlet-multinomial", "pitman-yor"], ["gibbs", "optimize", "sequential"]),
    ("known-variance", ["uniform"], ["gibbs", "optimize"]),
    ("least-squares", ["laplace"], ["gibbs"]),
    ("likelihood", ["uniform"], ["optimize", "random-weighting"]),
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


def is_accepted(**settings):
    """Settings are checked before the table is read, so those that pass get as far as the missing file."""
    target = "d" if settings.get("method") == "bayesian-lasso" or settings.get("prior") == "laplace" else None
    with pytest.raises(rwf.InputError) as refusal:
        rwf.run("absent.csv", target=target, **settings)
    return "absent.csv" in str(refusal.value)


def test_every_key_is_accepted():
    assert not is_accepted(method="mixture", set={"loss.no_such_key": 1})
    for method, section, values in KEYS:
        assert is_accepted(method=method, set={f"{section}.{key}": value for key, value in values.items()}), values


def test_every_combination_is_accepted():
    for loss, priors, engines in TOGETHER:
        for prior, engine in ((prior, engine) for prior in priors for engine in engines):
            assert is_accepted(loss=loss, prior=prior, engine=engine), (loss, prior, engine)
