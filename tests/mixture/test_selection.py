"""The parts of the search, each against something independent."""

import numpy as np
import pytest
from sklearn.datasets import make_blobs, make_moons
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.neighbors import NearestNeighbors

import rwf
from rwf.errors import PluginError
from rwf.execution.threads import Threads
from rwf.mixture.outliers import outliers_among
from rwf.mixture.selection.decision import Decision, evidence_for
from rwf.mixture.selection.fitting import membership_of
from rwf.mixture.selection.forms import FormFits
from rwf.mixture.selection.halving import halved
from rwf.mixture.selection.judge import Network, packaged_judge
from rwf.mixture.selection.refit import likeliest
from rwf.mixture.selection.sample import SearchSample
from rwf.mixture.selection.search import Request, examine, search
from rwf.numerics.neighbours import nearest_neighbours
from rwf.numerics.partitions import adjusted_rand
from rwf.plugin import PointCloud, Proposer, Sample
from rwf.plugin.registry import Entry, registry
from rwf_builtin.likelihood import Likelihood


def points_of(x):
    return PointCloud((x - x.mean(axis=0)) / x.std(axis=0), x[:, :0], np.ones(len(x)))


def sample_of(x, groups=None, **loss):
    return SearchSample.of(Likelihood(**loss), Sample(x, list("abcdefgh")[: x.shape[1]]), np.ones(len(x)), groups)


@pytest.fixture(scope="module")
def offer():
    sample = sample_of(make_blobs(200, 3, centers=3, random_state=2)[0])
    with Threads(1) as threads:
        return examine(sample, FormFits(sample, threads))


def test_the_adjusted_rand_index_is_scikit_learns(offer):
    for a, b in np.random.default_rng(0).integers(len(offer.proposals), size=(30, 2)):
        pair = offer.proposals[a].labels, offer.proposals[b].labels
        assert (offer.evidence.nearness[a, b], adjusted_rand(*pair)) == pytest.approx([adjusted_rand_score(*pair)] * 2)


def test_the_silhouette_is_scikit_learns(offer):
    wanted = [silhouette_score(offer.points.z, own.labels) for own in offer.proposals[::15]]
    assert offer.evidence.measures["silhouette"][::15] == pytest.approx(wanted, abs=1e-4)


def test_the_judge_reads_exactly_the_measures_that_are_taken(offer):
    judge = packaged_judge()
    beliefs = Decision(offer.evidence, judge, np.ones(len(offer.proposals), bool)).beliefs
    assert set(judge.ranking.measures) == set(offer.evidence.measures)
    assert {*judge.real_ranking.measures, *judge.trust.measures, *judge.grouping.measures} <= set(beliefs.measures)


def judge_that_says(one, real):
    """In log odds, whatever the table."""
    grouping = Network.read(f"constant 0 1 | 0\nbet 0 1 | 0\n=one {one} | 0\n=real {real} | 0")
    return packaged_judge()._replace(grouping=grouping)


@pytest.mark.parametrize(("real", "share"), [(-30, 0), (0, 0.35), (30, 0.7)])
def test_the_ranking_from_real_tables_counts_as_far_as_the_table_is_like_them(offer, real, share):
    judge, measures = judge_that_says(-30, real), offer.evidence.measures
    wanted = (1 - share) * judge.ranking(measures)["merit"] + share * judge.real_ranking(measures)["merit"]
    assert Decision(offer.evidence, judge, np.ones(len(wanted), bool)).beliefs.merits == pytest.approx(wanted)


def test_one_group_comes_with_the_best_divisions_unless_it_is_near_certain(offer):
    eligible = np.ones(len(offer.proposals), bool)
    divided, doubtful, sure = (Decision(offer.evidence, judge_that_says(one, 0), eligible) for one in (-30, 1, 3))
    assert (divided.chosen.clusters, doubtful.chosen.clusters, sure.chosen.clusters) == (3, 1, 1)
    assert (doubtful.alternatives[0].proposal, sure.alternatives) == (divided.chosen.proposal, [])


def test_a_network_is_the_formula_in_its_text():
    text = "constant 0 1 | 0.5 0\nsize 2 4 | 1 -2\n=merit 1 | 3 1"
    network = Network.read(text)
    wanted = 1 + 3 * np.tanh(0.5 + np.array([1, 4])) + np.tanh(-2 * np.array([1, 4]))  # 100 is cut to 4 deviations
    for own in (network, Network.read("\n".join(network.lines()))):
        assert own({"size": np.array([6.0, 100.0])})["merit"] == pytest.approx(wanted)


def test_the_words_follow_the_expected_accuracy_and_strong_needs_support_too():
    cases = [(3, 0.95, 0.95), (3, 0.95, 0.5), (3, 0.6, 0.95), (3, 0.3, 0.95), (1, 0.9, 0.9), (3, np.nan, np.nan)]
    assert [evidence_for(*case) for case in cases] == ["strong", "moderate", "moderate", "weak", "none", "none"]


@pytest.mark.parametrize("columns", [2, 20])
def test_neighbours_are_scikit_learns(columns):
    x = np.random.default_rng(0).normal(size=(1500, columns))
    (distances, places), found = NearestNeighbors(n_neighbors=5).fit(x).kneighbors(), nearest_neighbours(x, 5)
    assert (found[0] == places).all()
    np.testing.assert_allclose(found[1], distances)


@pytest.mark.parametrize("name", ["k-means", "ward", "splitting", "subsets", "communities", "density"])
def test_each_proposer_finds_plain_groups(name):
    x, groups = make_blobs(300, centers=[[0, 0, 0], [12, 0, 3], [0, 12, 6]], random_state=0)
    found = registry().find("proposer", name)(points_of(x)).partitions(3)
    assert max(adjusted_rand_score(groups, labels) for labels in found) == 1


@pytest.mark.parametrize("name", ["communities", "density"])
def test_the_graph_and_density_follow_curves(name):
    x, groups = make_moons(500, noise=0.06, random_state=0)
    proposer = registry().find("proposer", name)(points_of(x))
    assert adjusted_rand_score(groups, next(iter(proposer.partitions(2)))) == 1


def test_halving_finds_dozens_of_clusters_and_none_in_one_cloud():
    x, groups = make_blobs(1500, 3, centers=60, center_box=(-70, 70), random_state=0)
    assert adjusted_rand_score(groups, halved(points_of(x), np.zeros(1))[0]) > 0.98
    assert not halved(points_of(np.random.default_rng(0).normal(size=(1500, 3))), np.zeros(1))


class Stripes(Proposer):
    name = "stripes"

    def partitions(self, clusters):
        yield self.points.z[:, 0].argsort().argsort() * clusters // len(self.points)

    def counts(self):
        return [13]


def test_a_plugins_proposals_are_judged_and_its_counts_are_asked_of_all(monkeypatch):
    monkeypatch.setitem(registry().entries["proposer"], "stripes", Entry(Stripes, "trial"))
    sample = sample_of(make_blobs(200, centers=2, random_state=1)[0])
    with Threads(1) as threads:
        proposals = examine(sample, FormFits(sample, threads)).proposals
    assert {"stripes", "k-means", "ward"} <= {own.source for own in proposals if own.clusters == 13}
    monkeypatch.setattr(Stripes, "partitions", lambda self, clusters: [np.zeros(3, int)])
    with pytest.raises(PluginError, match="'stripes' must give each point"):
        rwf.run(sample.table.x, method="mixture", draws=1)


def test_a_lone_far_row_is_an_outlier_and_a_far_group_is_not():
    x = np.random.default_rng(0).normal(size=(500, 2))
    x[:2], x[2:12] = [[50, 0], [0, -1e9]], x[2:12] + 90
    assert np.flatnonzero(outliers_among(x)).tolist() == [0, 1]


def test_equal_rows_are_copies_only_where_chance_would_not_make_them():
    rng = np.random.default_rng(0)
    measured, answers = rng.normal(size=(100, 3)), rng.integers(3, size=(300, 4)) * 1.0
    assert len(sample_of(np.vstack([measured, measured[:7]])).rows) == 100
    assert len(sample_of(answers).rows) == 300


@pytest.mark.parametrize(("between", "rows"), [(0, range(200, 401)), (1, [80]), (30, [40])])
def test_a_group_gives_as_many_rows_as_it_is_worth(between, rows):
    """Ten rows of intraclass correlation ½ are worth 10 / 5.5."""
    rng, groups = np.random.default_rng(0), np.arange(40).repeat(10)
    assert len(sample_of(between * rng.normal(size=(40, 4))[groups] + rng.normal(size=(400, 4)), groups).rows) in rows


def test_forms_that_agree_on_a_poor_optimum_get_the_better_one():
    x, groups = make_blobs(300, centers=[[0, 0], [12, 0], [12, 9]], random_state=0)
    with Threads(1) as threads:
        fits = FormFits(sample := sample_of(x), threads)
        groups, height = groups[sample.rows], x[sample.rows, 1]
        poor = membership_of(np.where(groups > 0, 2, height > 0), 3)  # one group halved, and the others joined
        fits.at[3] = [fitter.best_of([poor]) for fitter in fits.fitters.by_scale["plain"]]
        assert max(adjusted_rand(fit.labels, groups) for fit in fits.at[3]) < 0.9
        for fit in likeliest(fits, 3).fits:
            assert adjusted_rand(fit.responsibilities(fits.fitters.rows)[0].argmax(axis=0), groups) == 1


def test_a_starved_cluster_takes_half_of_two_that_were_joined():
    x, groups = make_blobs(300, centers=[[0, 0], [14, 0], [14, 9]], random_state=0)
    x[:2] = [[-5, 5], [-5, 5.1]]
    with Threads(1) as threads:
        fitters = FormFits(sample := sample_of(x, covariance="per-cluster", unskew=False), threads).fitters
        groups, stray = groups[sample.rows], sample.rows < 2
        poor = fitters.drawable[0].best_of([membership_of(np.where(stray, 2, groups > 0), 3)])
        assert np.bincount(poor.labels, minlength=3).min() < 8
        assert adjusted_rand(fitters.unstarved(poor).labels[~stray], groups[~stray]) == 1


def test_a_given_number_of_clusters_of_categories_is_the_latent_class_fit():
    rng = np.random.default_rng(0)
    x = np.where(rng.random((200, 5)) < 0.5, rng.integers(3, size=(200, 1)), rng.integers(3, size=(200, 5))) * 1.0
    sample = SearchSample.of(Likelihood(), Sample(x, list("abcde"), frozenset("abcde")), np.ones(200), None)
    with Threads(1) as threads:
        answer = search(sample, threads, Request(counts=[3]))
    assert answer.offer.proposals[answer.verdict.proposal].source == "latent classes"
    assert not answer.alternatives


@pytest.mark.slow
@pytest.mark.parametrize(("smallest", "rows"), [(600, 1000), (30, 2000)])
def test_a_mixture_that_explains_the_table_is_confirmed_on_fewer_rows_unless_a_cluster_is_small(smallest, rows):
    x, groups = make_blobs([1500 - smallest, 600, smallest], 8, random_state=0)
    with Threads(1) as threads:
        answer = search(sample_of(x), threads, Request())
    assert (len(answer.offer.points), answer.verdict.clusters) == (rows, 3)
    assert adjusted_rand_score(groups, answer.labels([answer.verdict])[0]) == 1
