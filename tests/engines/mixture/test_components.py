"""Clusters of several components, and anchors, against plain EM."""

import numpy as np
import pytest

import rwf
from engines.mixture.planted import OWNERS, plain_em, plant, table
from rwf.engines.mixture import profiles, sampler

SETTINGS = {"method": "mixture", "seed": 1, "engine": {"name": "random-weighting", "tolerance": 1e-5}}


def anchors_of(components, owners):
    """Nine rows in ten have one, and those of some overlapping rows are wrong."""
    anchors = np.where(np.arange(len(components)) % 10 == 9, -1, owners[components])
    anchors[:40:4] = owners[2]
    return anchors


@pytest.mark.parametrize("rows", [400, 4000], ids=["short", "settled"])
@pytest.mark.parametrize("anchored", [False, True])
@pytest.mark.parametrize("owners", [None, OWNERS], ids=["single", "several"])
def test_draws_are_those_of_plain_em(monkeypatch, owners, anchored, rows):
    (x, components), clusters = table(rows), np.arange(4) if owners is None else owners
    anchors = anchors_of(components, clusters) if anchored else None
    samplers = plant(monkeypatch, components, owners, anchors)
    draws = rwf.run(x, clusters=int(clusters[-1]) + 1, draws=100, **SETTINGS)["posterior"].isel(chain=0)
    allowed, members = (
        anchors is None or (anchors < 0) | (anchors == clusters[:, None]),
        np.eye(clusters[-1] + 1)[clusters].T,
    )
    assert any(chunk.component >= 0 for chunk in samplers[0].chunks) == (rows == 4000)
    assert ("component_shares" in draws) == (owners is not None)
    for draw, weights in enumerate(samplers[0].weights.block(0, 3)):
        shares, chances = plain_em(x, components, weights, allowed)
        own = members @ chances * weights
        assert draws["shares"].values[draw] == pytest.approx(members @ shares, abs=5e-4)
        assert draws.get("component_shares", draws["shares"]).values[draw] == pytest.approx(shares, abs=5e-4)
        assert draws["centers"].values[draw] == pytest.approx(own @ x / own.sum(axis=1)[:, None], abs=5e-3)
    # Anchors do not hold when labels are sampled.
    chances = members @ plain_em(x, components, np.ones(rows), allowed)[1]
    sampled = np.array([(draws["labels"].values == cluster).mean(axis=0) for cluster in range(len(members))])
    doubtful = chances.max(axis=0) < 0.9
    assert np.abs(sampled - chances)[:, doubtful].mean() < 0.04
    assert np.abs(sampled - chances).max() < 0.3


def test_anchored_rows_are_summed_once_and_no_draw_is_made_twice_for_them(monkeypatch):
    (x, components), trusted, of_form = table(4000), [], sampler.MixtureSampler._of_form
    samplers = plant(monkeypatch, components, None, anchors := anchors_of(components, np.arange(4)))
    monkeypatch.setattr(
        sampler.MixtureSampler, "_of_form", lambda *own, trust=True: trusted.append(trust) or of_form(*own, trust)
    )
    rwf.run(x, clusters=4, draws=20, **SETTINGS)
    chunks = samplers[0].chunks
    assert (anchors[np.concatenate([chunks.order[own.span] for own in chunks if own.component < 0])] < 0).all()
    assert set(trusted) == {True}
    assert all(3 not in chunks.near(own) for own in chunks if own.component in (0, 1, 2))


def test_a_store_of_several_components_summarises_and_predicts_by_cluster(monkeypatch, tmp_path):
    x, components = table(1200)
    plant(monkeypatch, components, OWNERS)
    rwf.run(x, clusters=3, draws=100, out=tmp_path / "fit.zarr", **SETTINGS)
    fit, chances = rwf.open(tmp_path / "fit.zarr"), np.eye(3)[OWNERS].T @ plain_em(x, components, np.ones(1200))[1]
    assert fit["posterior"]["parameters"].shape[2] == 4
    summary = rwf.summarize(fit)
    order = [np.bincount(chances.argmax(axis=0)[summary["labels"] == own]).argmax() for own in range(3)]
    assert rwf.predict(fit, x).values == pytest.approx(chances[order].T, abs=0.05)
    assert summary["uncertainty"].values == pytest.approx(1 - chances.max(axis=0), abs=0.05)
    assert summary["center"].values == pytest.approx((chances @ x / chances.sum(axis=1)[:, None])[order], abs=0.05)


@pytest.mark.slow
def test_a_table_too_large_to_copy_has_the_same_centres(monkeypatch):
    x, components = table(4000)
    samplers = plant(monkeypatch, components, OWNERS)
    kept = rwf.run(x + 1e6, clusters=3, draws=5, **SETTINGS)["posterior"]["centers"].values
    monkeypatch.setattr(profiles, "_KEPT_CELLS", 0)
    assert rwf.run(x + 1e6, clusters=3, draws=5, **SETTINGS)["posterior"]["centers"].values == pytest.approx(
        kept, abs=1e-4
    )
    assert [any("profiles" in chunk.rows._kept for chunk in own.chunks) for own in samplers] == [True, False]
