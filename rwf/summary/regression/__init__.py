"""The view of a regression's draws: which columns matter, by how much, and what they predict."""

from rwf.summary.regression.estimates import summarize
from rwf.summary.regression.prediction import predict, prediction_columns, row_columns
from rwf.summary.regression.presentation import blocks

__all__ = ["blocks", "predict", "prediction_columns", "row_columns", "summarize"]
