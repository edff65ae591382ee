"""Plain EM over a design's forms, so that these tests depend on no search."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp, softmax

from rwf.plugin import Sample
from rwf.plugin.registry import registry
from rwf_builtin.likelihood import Likelihood


def design_of(x, names=None, categories=(), **settings):
    names = names or [f"c{place}" for place in range(x.shape[1])]
    families = {family.name: family for family in registry().items("family")}
    return Likelihood(**settings).design(Sample(np.asarray(x, float), names, frozenset(categories)), families)


def treatments_of(x, *arguments, **settings):
    return list(design_of(x, *arguments, **settings).treatments.values())


class Em:
    """One form, from these labels."""

    def __init__(self, form, x, labels, steps=30):
        self.families = [block.family for block in form.blocks]
        rows = [block.family.encode(x[:, block.columns], np.float64) for block in form.blocks]
        weights = np.eye(labels.max() + 1)[labels].T[None]
        latents, parameters = [None] * len(rows), [None] * len(rows)
        for step in range(steps):
            odds = np.log(weights.mean(axis=2, keepdims=True))
            for place, (family, own) in enumerate(zip(self.families, rows, strict=True)):
                statistics = family.statistics(own, weights, latents[place])
                if step in (0, 5, 10):
                    family = self.families[place] = family.tuned(own, weights, latents[place], statistics)
                parameters[place] = family.maximize(statistics, parameters[place])
                density, latents[place] = family.expect(own, parameters[place])
                odds = odds + density
            weights = softmax(odds, axis=1)
        jacobian = sum(np.sum(block.family.log_jacobian(x[:, block.columns])) for block in form.blocks)
        self.log_likelihood = logsumexp(odds, axis=1).sum() + jacobian
        self.n_parameters = labels.max() + sum(family.n_parameters(labels.max() + 1) for family in self.families)
        self.bic = self.log_likelihood - self.n_parameters * math.log(len(x)) / 2
        self.labels, self.uncertainty = weights[0].argmax(axis=0), 1 - weights[0].max(axis=0).mean()


def best_bic(design, x, *starts):
    return max(Em(form, x, labels).bic for form in design.forms if not form.votes_only for labels in starts)


def misplaced(groups, labels):
    table = np.zeros((max(groups.max(), labels.max()) + 1,) * 2)
    np.add.at(table, (groups, labels), 1)
    return 1 - table[linear_sum_assignment(-table)].sum() / len(groups)
