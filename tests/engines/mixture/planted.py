"""Runs whose draws begin from a given partition into components, in place of the search's fit; and a plain oracle."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_normal

from rwf.engines.mixture import engines
from rwf.engines.mixture.optima import Optimum
from rwf.engines.mixture.preparation import sampler_for
from rwf.mixture.model import mixture_of
from rwf.mixture.rows import Rows
from rwf.mixture.shares import Shares
from rwf.plugin import Block, Form
from rwf_builtin.families.gaussian import Gaussian

OWNERS = np.array([0, 0, 1, 2])
CENTERS = np.array([[0.0, 0], [4, 0], [2, 4], [30, 0]])


def table(rows):
    """And each row's component."""
    components = np.arange(rows) % 4
    return CENTERS[components] + np.random.default_rng(0).normal(size=(rows, 2)), components


def plant(monkeypatch, components, owners, anchors=None):
    """Gives a list that gets each run's sampler."""
    samplers = []

    def planted(job, _, usual, most_steps, tolerance, *__, **___):
        x = job.table.values
        form = Form("planted", (Block(Gaussian(x, tails="normal").replace(blur=np.zeros(2)), np.arange(2)),))
        mixture = replace(mixture_of(form, Rows(x), np.ones(len(x)), 0.0, np.float32), shares=Shares(0.0, owners))
        members = np.eye(4, dtype=np.float32)[None, :, components]
        start = mixture.maximize(mixture.gather(mixture.encode(Rows(x)), members), None)
        samplers.append(sampler_for(job, [Optimum(mixture, start, 1.0)], usual, most_steps, tolerance, anchors))
        return samplers[-1]

    monkeypatch.setattr(engines, "sampler_for", planted)
    return samplers


def plain_em(x, components, weights, allowed=True):
    """The components' shares, and their responsibilities (component, row) once every component is allowed."""
    chances = np.eye(4)[:, components]
    for _ in range(80):
        own = chances * weights
        shares = own.sum(axis=1) / weights.sum()
        fits = [multivariate_normal(w @ x / w.sum(), np.cov(x.T, aweights=w, bias=True)) for w in own]
        odds = np.log(shares)[:, None] + [fit.logpdf(x) for fit in fits]
        chances = softmax(np.where(allowed, odds, -np.inf), axis=0)
    return shares, softmax(odds, axis=0)
