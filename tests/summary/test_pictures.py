"""The map takes the plainest view that shows the clusters."""

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier

import rwf
from rwf.plot.projection import anchors, views
from rwf.summary.findings import Findings


def views_of(x, labels):
    fit = rwf.from_labels(labels[None], x)
    return views(Findings(fit, rwf.summarize(fit)))


def shells(columns, rows=300):
    x, labels = np.random.default_rng(0).normal(size=(rows, columns)), np.arange(rows) % 2
    return x / np.linalg.norm(x, axis=1, keepdims=True) * (1 + 0.5 * labels[:, None]), labels


def test_rings_are_drawn_as_they_lie_with_each_number_on_its_ring():
    x, labels = shells(2)
    (shown,) = views_of(x, labels)
    np.testing.assert_array_equal(shown.points, x)
    assert np.linalg.norm(list(anchors(x, labels).values()), axis=1) == pytest.approx([1, 1.5])


def test_a_shells_number_keeps_clear_of_the_ball_inside_it():
    x, labels = shells(3)
    x[labels == 0] *= 0.1
    assert np.linalg.norm(anchors(x[:, :2], labels)[1]) > 1


def test_shells_in_three_columns_are_drawn_from_each_side():
    x, labels = shells(3, 2000)
    x *= (1 - 0.2 * labels)[:, None]
    sides = views_of(x, labels)
    assert sorted(side.names for side in sides) == [["c1", "c2"], ["c1", "c3"], ["c2", "c3"]]
    for side in sides:
        np.testing.assert_array_equal(side.points, x[:, [int(name[1]) - 1 for name in side.names]])


@pytest.mark.parametrize(("clusters", "by_neighbours"), [(3, False), (30, True)])
def test_neighbours_are_embedded_only_where_two_components_hide_the_clusters(clusters, by_neighbours):
    rng, labels = np.random.default_rng(0), np.arange(300) % clusters
    (shown,) = views_of(rng.normal(size=(clusters, 30))[labels] + 0.6 * rng.normal(size=(300, 30)), labels)
    assert shown.by_neighbours == by_neighbours
    assert cross_val_score(KNeighborsClassifier(3), shown.points, labels[shown.rows]).mean() > 0.95
