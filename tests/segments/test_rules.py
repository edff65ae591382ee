"""The rules against SQLite and scikit-learn's tree, and the workbook that holds them."""

import sqlite3
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeClassifier

import rwf

AGE, KIND = 'age "now"', "it's; DROP TABLE t --"
LEVELS = np.array(["O'Neil", '"quoted"', "Électricité", "=1+1", "plain"], object)


def awkward(seed, rows=600):
    """Each cluster needs another kind of column."""
    random = np.random.default_rng(seed)
    labels = random.integers(6, size=rows)
    table = pd.DataFrame(
        {
            AGE: random.normal(np.where(labels == 0, 70, 30), 5).round(1),
            KIND: LEVELS[np.where(labels == 1, random.integers(3, size=rows), random.integers(3, 5, size=rows))],
            "member": labels == 2,
            "ticked": np.where(labels == 3, "By post", None),
            "score": np.where(labels == 4, 5, random.integers(1, 4, size=rows)).astype(float),
        }
    )
    table.loc[random.random(rows) < 0.03, "score"] = 99
    return table.assign(**{name: table[name].mask(random.random(rows) < 0.04) for name in (AGE, KIND)}), labels


@pytest.fixture(scope="module")
def found():
    """The labels are given, and the table is read as the mixture reads it."""
    table, labels = awkward(0)
    read = rwf.run(table, method="mixture", columns=list(table), clusters=1, engine="optimize")
    fit = rwf.from_labels([labels], table[[AGE]].fillna(0))
    for group in ("observed_data", "input"):
        fit[group] = read[group]
    return rwf.Clustering(fit).rename({0: "Bob's", 1: '=HYPERLINK("x")', 2: "'); DROP TABLE t; --"})


def in_sqlite(table, expression):
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("t", database, index=False)
        return [value for (value,) in database.execute(f"SELECT {expression} FROM t")]


def test_sqlite_gives_the_labels_of_apply(found):
    rules, (new, _) = found.rules(leaves=12), awkward(1)
    new = new.astype({"member": "boolean"}).mask(np.random.default_rng(2).random(new.shape) < 0.15)
    new.loc[:20, KIND], new.loc[21:40, KIND], new.loc[41] = "never seen", "O'NEIL", pd.NA
    assert all(name.replace('"', '""') in rules.sql() for name in new)
    with pytest.warns(rwf.RwfWarning, match="never saw"):
        labels, names = rules.apply(new), rules.apply(new, names=True)
    assert labels.nunique() == 6
    assert in_sqlite(new, rules.sql()) == labels.tolist()
    assert in_sqlite(new, rules.sql(names=True)) == names.tolist() == labels.map(found.names).tolist()
    assert rules.apply(new.loc[[41]]).equals(labels[[41]])


def test_the_agreement_is_on_rows_that_shaped_no_rule():
    random = np.random.default_rng(0)
    table, labels = pd.DataFrame(random.normal(size=(400, 8))).add_prefix("x"), random.integers(2, size=400)
    found = rwf.Clustering(rwf.from_labels([labels], table))
    rules = found.rules(leaves=30)
    agrees = rules.apply(table) == found.labels
    assert rules.agreement == agrees[rules.held_out].mean() < 0.62
    assert agrees[~rules.held_out].mean() > 0.75
    assert rules.table["rows"].sum() == 400


@pytest.mark.parametrize("leaves", [3, 8])
def test_the_rules_do_as_well_as_scikit_learns_tree(leaves):
    random = np.random.default_rng(1)
    labels = random.integers(4, size=4000)
    table = pd.DataFrame(random.normal(size=(4, 5))[labels] * 1.5 + random.normal(size=(4000, 5))).add_prefix("x")
    rules = rwf.Clustering(rwf.from_labels([labels], table)).rules(leaves)
    held = rules.held_out
    tree = DecisionTreeClassifier(max_leaf_nodes=leaves, random_state=0).fit(table[~held], labels[~held])
    assert len(rules.table) <= leaves
    assert rules.agreement > tree.score(table[held], labels[held]) - 0.015


def test_one_cluster_has_one_rule_and_too_few_leaves_are_refused(first_year):
    found = rwf.Clustering(rwf.from_labels([[0] * 300], first_year[["age"]]))
    assert in_sqlite(first_year, found.rules().sql()) == found.rules().apply(first_year).tolist() == [0] * 300
    with pytest.raises(rwf.InputError, match="from 2 to"):
        found.rules(leaves=0)


def test_no_text_becomes_a_formula_in_the_workbook(found, tmp_path):
    found.save(tmp_path / "segments.xlsx")
    book = openpyxl.load_workbook(tmp_path / "segments.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {"=1+1", '=HYPERLINK("x")'} <= {cell.value for cell in cells}
    assert "f" not in {cell.data_type for cell in cells}
    sql = "\n".join(cell.value for cell in book["SQL"]["A"][3:])
    assert sql == found.rules().sql()


def test_the_workbook_has_what_pandas_finds(named, first_year, tmp_path):
    named.save(tmp_path / "segments.xlsx")
    book = openpyxl.load_workbook(tmp_path / "segments.xlsx")
    assert book.sheetnames == ["Rows", "Summary", "Profiles", "Rules", "SQL", *named.study_tables()]
    (age,) = (row for row in book["Profiles"].iter_rows() if row[0].value == "age")
    means = first_year.groupby("kind")["age"].mean()[named.names]
    assert [cell.value for cell in age[2:]] == pytest.approx([first_year["age"].mean(), *means])
    (red, _, blue), (other_red, _, other_blue) = (bytes.fromhex(cell.fill.start_color.rgb[2:]) for cell in age[4:])
    assert (red < blue, other_red > other_blue) == (True, True)
    rows = pd.read_excel(tmp_path / "segments.xlsx", "Rows", engine="calamine")
    assert rows["cluster_name"].tolist() == first_year["kind"].tolist()


def test_a_saved_workbook_opens_on_its_summary_and_a_program_reads_the_rows_of_the_csv(named, tmp_path):
    for name in ("rows.xlsx", "rows.csv"):
        named.save(tmp_path / name)
    rows = pd.read_excel(tmp_path / "rows.xlsx", engine="openpyxl")
    pd.testing.assert_frame_equal(rows, pd.read_csv(tmp_path / "rows.csv"), check_dtype=False)
    book = openpyxl.load_workbook(tmp_path / "rows.xlsx")
    assert [book.active.title] == [sheet.title for sheet in book if sheet.sheet_view.tabSelected] == ["Summary"]


@pytest.mark.parametrize(("cells", "columns"), [(2000, 5), (1000, None)])
def test_a_folders_workbook_holds_less_of_a_long_table(named, tmp_path, monkeypatch, cells, columns):
    monkeypatch.setattr("rwf.api.clustering._WORKBOOK_CELLS", cells)
    named.save(tmp_path / "answer")
    book = openpyxl.load_workbook(tmp_path / "answer/clusters.xlsx")
    assert (book["Rows"].max_column if "Rows" in book else None) == columns
    assert any("rows.csv" in str(cell.value) for cell in book["Summary"]["A"])
