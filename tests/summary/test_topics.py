"""Texts describe the clusters of an embedding, and its coordinates never do."""

import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from scipy import stats

import rwf
from rwf.data import read_table
from rwf.summary import keywords as module
from rwf.summary.embeddings import embeddings_of
from rwf.summary.keywords import keywords, words

SUBJECTS = [["parcel", "courier", "late"], ["refund", "invoice", "twice"], ["password", "login", "locked"]]
GROUPS = np.repeat([0, 1, 2], [50, 40, 30])
COORDINATE = re.compile(r"embedding_\d|\bc\d+\b")


def on_sphere(x):
    return x / np.linalg.norm(x, axis=1, keepdims=True)


@pytest.fixture(scope="module")
def messages():
    rng = np.random.default_rng(0)
    texts = [
        f"Please <b>help</b>\x1b: the {' '.join(rng.choice(SUBJECTS[group], 2, replace=False))}" for group in GROUPS
    ]
    x = on_sphere(rng.normal(size=(3, 24))[GROUPS] + 0.3 * rng.normal(size=(len(GROUPS), 24)))
    return pd.DataFrame({"message": [f"{text} {row}" for row, text in enumerate(texts)], "embedding": list(x)})


def clustered(data, **settings):
    return rwf.cluster(data, clusters=3, draws=10, seed=1, progress=False, **settings)


@pytest.fixture(scope="module")
def found(messages):
    return clustered(messages, text="message")


def test_scores_are_correlations_and_only_words_beyond_chance_are_listed():
    rng = np.random.default_rng(1)
    labels, vocabulary = rng.integers(3, size=300), np.array([f"w{letter}" for letter in "abcdefghijklmnopqrst"])
    has = rng.random((300, 20)) < rng.beta(4, 10, (3, 20))[labels]
    table = keywords(np.array([" ".join([*vocabulary[row], "x"]) for row in has], object), labels)
    expected = {}
    for cluster in range(3):
        for word, column in zip(vocabulary, has.T, strict=True):
            cross = stats.contingency.crosstab(column, labels == cluster).count
            evidence = stats.chi2_contingency(cross, correction=False, lambda_="log-likelihood").statistic
            if (score := np.corrcoef(column, labels == cluster)[0, 1]) > 0 and evidence > 2 * np.log(20):
                expected[cluster, word] = score
    assert 5 < len(expected) < 25
    assert table.set_index(["cluster", "word"])["score"].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The card’s PIN, 1234; isn't a 'B2B' e-mail!", {"card's", "pin", "isn't", "b2b", "mail"}),
        ("हिन्दी भाषा", {"हिन्दी", "भाषा"}),
        ("重置密码PIN", {"重置", "置密", "密码", "pin"}),
        ("Cafe\u0301 CAFÉ", {"café"}),
    ],
)
def test_words_of_several_scripts(text, expected):
    assert words(text) == expected


@pytest.mark.parametrize("texts", [["", ""], ["the", "1"], ["alone", "apart"]])
def test_texts_that_tell_nothing_have_no_keywords(texts):
    table = keywords(np.array(texts, object), np.array([0, 1]))
    assert table.empty
    assert list(table) == ["cluster", "word", "score"]


def test_a_sample_of_much_text_keeps_a_small_clusters_words(monkeypatch):
    monkeypatch.setattr(module, "_MOST_CHARACTERS", 100)
    labels = np.repeat([0, 1], [5000, 10])
    assert keywords(np.array(["common", "rare"], object)[labels], labels)["word"].tolist() == ["common", "rare"]


def test_each_cluster_has_its_subjects_words_and_the_text_moves_no_row(found, messages):
    table = found.keywords()
    assert table.groupby("cluster")["word"].agg(set).tolist() == list(map(set, SUBJECTS))
    assert table["score"].is_monotonic_decreasing
    pd.testing.assert_series_equal(found.uncertainty, clustered(messages[["embedding"]]).uncertainty)
    assert set(found.at(2).keywords()["word"]) <= set(np.ravel(SUBJECTS))


def test_the_answer_quotes_a_row_next_to_each_centre(found, messages):
    x = np.stack(messages["embedding"])
    for group in range(3):
        rows = np.flatnonzero(group == GROUPS)
        nearest = messages["message"][rows[np.argsort(x[rows] @ x[rows].mean(axis=0))[-2:]]]
        assert any(f'"{text}"'.replace("\x1b", r"\x1b") in str(found) for text in nearest)


def test_a_folder_keeps_the_words_as_text_and_names_no_coordinate(found, tmp_path):
    found.save(tmp_path / "topics")
    again, page = rwf.Clustering(tmp_path / "topics"), (tmp_path / "topics" / "report.html").read_text("utf-8")
    pd.testing.assert_frame_equal(again.keywords(), found.keywords())
    assert "&lt;b&gt;help" in page
    assert "<b>help" not in page
    assert "\x1b" not in page
    summary = " ".join(map(str, load_workbook(tmp_path / "topics" / "clusters.xlsx")["Summary"].values))
    for told in (str(again), page.partition("Technical notes")[0], summary, " ".join(again.names)):
        assert not COORDINATE.search(told)
        assert any(word in told for word in SUBJECTS[2])


def test_without_texts_clusters_are_told_by_rows_and_by_the_other_columns(messages):
    ages = 20 + 20 * GROUPS + np.random.default_rng(0).normal(size=len(GROUPS))
    plain = clustered(messages[["embedding"]].assign(age=ages).set_axis([f"m{row}" for row in range(120)]))
    assert not COORDINATE.search(str(plain))
    assert set(plain.describe()["column"]) == {"age"}
    assert re.search(r"typical rows are m(9|1[01])\d, .*; highest age", plain.sentences[2])
    with pytest.raises(rwf.InputError, match="name that column in `text=`"):
        plain.keywords()


def test_texts_follow_their_rows_past_a_dropped_one_and_may_be_the_index(messages):
    frame = messages.assign(embedding=[None] * 25 + list(messages["embedding"][25:])).set_index("message")
    table = clustered(frame, text="message").keywords()
    assert table.groupby("cluster")["word"].agg(set).tolist() == [set(SUBJECTS[group]) for group in (1, 2, 0)]


@pytest.mark.parametrize(
    ("settings", "fault"), [({"text": "mesage"}, "did you mean 'message'"), ({"columns": "message"}, "embed them")]
)
def test_a_wrong_text_column_is_refused(messages, settings, fault):
    with pytest.raises(rwf.InputError, match=fault):
        clustered(messages, **{"text": "message"} | settings)


NOISE = np.random.default_rng(0).normal(size=(40, 20))


@pytest.mark.parametrize(
    ("data", "has_text", "names"),
    [
        (on_sphere(NOISE).astype(np.float16), False, ["c1 to c20"]),
        (pd.DataFrame({"age": NOISE[:, 0], "vector": list(NOISE)}), False, ["vector"]),
        (NOISE, True, ["c1 to c20"]),
        (NOISE, False, []),
        (NOISE + 1000, False, []),
        (NOISE.round(), True, []),
        (pd.DataFrame({"place": list(NOISE[:, :3])}), True, []),
    ],
)
def test_what_counts_as_an_embedding(data, has_text, names):
    assert [embedding.name for embedding in embeddings_of(read_table(data), has_text)] == names
