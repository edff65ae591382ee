"""The choice of an answer, in three steps: `proposals`, `evidence` about each, and the `decision` of a learned judge.

`search` runs them on a `sample`, and `refit` turns the winner into the mixtures that draws begin from.
"""
