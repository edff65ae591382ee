"""The view of a regression's draws: which columns matter, by how much, and what they predict."""

from rwf.summary.regression.estimates import summarize
from rwf.summary.regression.prediction import predict, prediction_columns, row_columns

__all__ = ["predict", "prediction_columns", "row_columns", "summarize"]
