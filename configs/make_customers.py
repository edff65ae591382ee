"""Writes the tutorial's tables. Every value is invented: four kinds of customer, with missing cells, in two years."""

from pathlib import Path

import numpy as np
import pandas as pd

ROWS = 800
FAMILIES, STUDENTS, PENSIONERS, PROFESSIONALS = range(4)
random = np.random.default_rng(7)


def customers(kind: np.ndarray, usual_spend: list[float]) -> pd.DataFrame:
    def around(means: list[float], spreads: list[float] | float) -> np.ndarray:
        return random.normal(np.array(means)[kind], np.broadcast_to(spreads, 4)[kind])

    def one_of(levels: list[str], shares: list[list[float]]) -> np.ndarray:
        return np.array([random.choice(levels, p=shares[row]) for row in kind], dtype=object)

    def yes_or_no(shares: list[float]) -> np.ndarray:
        return one_of(["yes", "no"], [[share, 1 - share] for share in shares])

    schooling = [[0.3, 0.5, 0.2], [0.6, 0.35, 0.05], [0.55, 0.3, 0.15], [0.05, 0.2, 0.75]]
    channels = [[0.35, 0.4, 0.25], [0.1, 0.25, 0.65], [0.8, 0.15, 0.05], [0.2, 0.55, 0.25]]
    answers = pd.DataFrame(
        {
            "age": around([41, 27, 62, 44], [8, 4, 9, 9]).clip(18).round(),
            "income": np.exp(around([10.8, 10.1, 10.4, 11.2], 0.33)).round(-2),
            "children": random.binomial(4, np.array([0.45, 0.03, 0.05, 0.08])[kind]).astype(float),
            "spend": np.exp(around(usual_spend, 0.45)).round(2),
            "education": one_of(["school", "college", "graduate"], schooling),
            "channel": one_of(["shop", "web", "app"], channels),
            "car": yes_or_no([0.85, 0.2, 0.6, 0.6]),
            "region": random.choice(["north", "south", "east", "west"], ROWS),
        }
    )
    table = answers.mask(random.random(answers.shape) < 0.07)
    table["income"] = table["income"].map("${:,.0f}".format, na_action="ignore").fillna("n/a")
    table = table.astype({"age": "Int64", "children": "Int64"})
    table.insert(0, "customer_id", 10_000 + np.arange(ROWS))
    table.insert(1, "joined", pd.Timestamp("2019-01-01") + pd.to_timedelta(random.integers(2000, size=ROWS), "D"))
    table["cancelled"] = yes_or_no([0.1, 0.4, 0.05, 0.15])
    return table


def write(table: pd.DataFrame, name: str) -> None:
    table.to_csv(Path(__file__).with_name(name), index=False, lineterminator="\n")


kind = random.choice(4, ROWS, p=[0.36, 0.27, 0.22, 0.15])
write(first := customers(kind, [5.6, 4.8, 5.1, 5.8]), "customers.csv")

# A year on, most families have left and new customers have come, some students have a career, and students spend more.
left = (kind == FAMILIES) & (random.random(ROWS) < 0.62)
kind = np.where((kind == STUDENTS) & (random.random(ROWS) < 0.25), PROFESSIONALS, kind)
kind = np.where(left, random.choice([STUDENTS, PENSIONERS, PROFESSIONALS], ROWS, p=[0.6, 0.25, 0.15]), kind)
second = customers(kind, [5.6, 5.1, 5.1, 5.8])
second["customer_id"] += ROWS * left
second["joined"] = first["joined"].mask(left, pd.Timestamp("2024-07-01") + pd.to_timedelta(np.arange(ROWS) % 365, "D"))
write(second.sort_values("customer_id"), "customers_next_year.csv")
