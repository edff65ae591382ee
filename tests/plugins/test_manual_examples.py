"""What a plugin's author meets: the examples of docs/plugins.md, and the checks at a loss's first use."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import rwf
from run_page import blocks
from rwf.plugin import BregmanLoss, Domain, PairwiseLoss
from rwf.testing import check_loss
from rwf_kernels.cache import compile_listeners

X = np.random.default_rng(0).gamma(2, size=(30, 2))
HALVES = np.repeat([0, 1], 50)


@pytest.fixture(scope="module")
def page(project_dir):
    names = {"__name__": __name__}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(project_dir)
        for language, code in blocks(project_dir / "docs" / "plugins.md"):
            if language == "python":
                exec(code, names)
    return SimpleNamespace(**names)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["by_counts", "by_cosine", "by_sphere", "by_poisson", "by_half", "by_median"])
def test_each_example_finds_the_two_groups_and_places_new_rows(page, name):
    labels = rwf.summarize(fit := getattr(page, name))["labels"].values
    assert adjusted_rand_score(HALVES, labels) > 0.9
    if name != "by_median":  # it stores no centres
        assert rwf.predict(fit, [[0, 19, 3], [21, 0, 2]]).argmax("cluster").values.tolist() == [labels[0], labels[-1]]


@pytest.mark.slow
def test_gower_takes_ranges_and_categories_from_the_table(page, project_dir):
    penguins = pd.read_csv(project_dir / "configs" / "penguins.csv").drop(columns=["species", "year"]).dropna()
    numbers, text = penguins.select_dtypes("number").to_numpy(), penguins[["island", "sex"]].to_numpy()
    gower = ((np.abs(numbers[:, None] - numbers) / np.ptp(numbers, axis=0)).sum(2) + (text[:, None] != text).sum(2)) / 6
    fit = rwf.run(penguins, loss=page.Gower(), prior="uniform", clusters=4, engine="optimize", seed=1)
    summary = rwf.summarize(fit)
    members = [np.flatnonzero(summary["labels"] == cluster) for cluster in range(4)]
    wanted = sum(gower[np.ix_(rows, rows)].sum() / (2 * len(rows)) for rows in members)
    assert fit["sample_stats"]["objective"].item() == pytest.approx(wanted)
    assert summary["center"].isnull().all("cluster").values.tolist() == [True, False, False, False, False, True]
    assert np.array_equal(rwf.predict(fit, penguins[::50]).argmax("cluster"), summary["labels"][::50])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["NegativeBinomial", "Cosine", "Spherical", "Gower", "GammaPoisson"])
def test_the_examples_conform(page, name):
    check_loss(getattr(page, name)())


@pytest.mark.slow
def test_another_value_of_a_parameter_compiles_nothing(page, request, monkeypatch, tmp_path):
    compiled = []
    compile_listeners.append(compiled.append)
    request.addfinalizer(compile_listeners.pop)
    monkeypatch.setenv("RWF_CACHE_DIR", str(tmp_path))
    other = rwf.run(page.counts, loss=page.NegativeBinomial(size=7.5), prior="uniform", draws=100, seed=1)
    assert compiled == []
    assert other["sample_stats"]["objective"].mean() > page.by_counts["sample_stats"]["objective"].mean()


class Entropy(BregmanLoss):
    name = "entropy"
    domain = Domain(low=0)
    phi = staticmethod(lambda x: x * math.log(x) if x > 0 else 0.0)
    gradient = staticmethod(lambda x: math.log(x) + 1)


@pytest.mark.parametrize("wrong", [math.log, lambda x: 1.05 * (math.log(x) + 1), lambda x: x])
def test_a_wrong_gradient_is_refused_before_any_draw(wrong):
    loss = type("Wrong", (Entropy,), {"gradient": staticmethod(lambda x: wrong(x)), "__module__": __name__})
    with pytest.raises(rwf.PluginError, match="gradient is not the derivative of phi"):
        rwf.run(X, loss=loss())


@pytest.mark.parametrize("x", [X, X * 1e-9, X * 1e12, X + 1e9, np.round(X), np.ones((3, 2))])
def test_a_right_gradient_passes_at_any_scale(x):
    assert Entropy().verify(x) is None


@pytest.mark.parametrize("wrong", [lambda a, b: max(a[0] - b[0], 0.0), lambda a, b: a[0] * b[0]])
def test_a_similarity_or_a_lopsided_dissimilarity_is_refused(wrong):
    class Wrong(PairwiseLoss):
        name = "wrong"
        dissimilarity = staticmethod(wrong)

    with pytest.raises(rwf.PluginError, match="symmetric measure"):
        rwf.run(X, loss=Wrong())
