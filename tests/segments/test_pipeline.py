"""`Clusterer` as a step of a scikit-learn pipeline."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import rwf

SECOND = np.arange(200) % 3 == 0


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    kinds = np.where(SECOND ^ (random.random(200) < 0.1), "web", "shop")
    return pd.DataFrame({"spend": random.normal(8.0 * SECOND), "visits": random.normal(6.0 * SECOND), "channel": kinds})


def clusterer():
    return rwf.Clusterer(2, method="mixture", draws=10, random_state=0, n_jobs=1)


def test_the_probabilities_feed_the_next_step(frame):
    pipeline = make_pipeline(clusterer(), LogisticRegression()).set_output(transform="pandas").fit(frame, SECOND)
    assert pipeline.score(frame, SECOND) == 1
    features = pipeline[0].transform(frame[::-1])
    assert list(features) == list(pipeline[:-1].get_feature_names_out()) == ["clusterer0", "clusterer1"]
    assert features.index.equals(frame.index[::-1])
    np.testing.assert_allclose(features["clusterer1"].sort_index(), SECOND, atol=0.05)


def test_each_rows_score_is_near_its_true_log_density(frame):
    model, new = clusterer().fit(frame[["spend"]]), pd.DataFrame({"spend": [0, 1, 8, np.nan]})
    truth = np.log(2 / 3 * stats.norm.pdf(new["spend"]) + 1 / 3 * stats.norm.pdf(new["spend"], 8))
    np.testing.assert_allclose(model.score_samples(new), truth, atol=0.25)
    assert model.score(new) == pytest.approx(np.nanmean(model.score_samples(new)))
    assert np.isnan(model.score_samples(new[3:])).all()


def test_polars_frames_go_in_and_come_out(frame):
    polars = pytest.importorskip("polars")
    features = clusterer().set_output(transform="polars").fit_transform(polars.from_pandas(frame))
    assert features.columns == ["clusterer0", "clusterer1"]
    np.testing.assert_allclose(features["clusterer1"], SECOND, atol=0.05)
