"""Engines go by what a prior declares."""

import json

import numpy as np
import pytest

import rwf
from runs import blobs
from rwf.plugin import Abilities, Prior
from rwf.plugin.registry import registry


class Fixed(Prior):
    """Three clusters at most. Its fields only happen to have names that engines know."""

    name = "fixed"
    declares = Abilities()
    clusters: int = 99
    penalty: float | None = None

    def costs(self, rows):
        return np.where(np.arange(rows + 1) <= 3, 0.0, np.inf), np.zeros(rows + 1)


def test_a_field_that_is_not_declared_means_nothing():
    assert not Fixed().needs_calibration
    assert Fixed().setting("clusters") is None
    rwf.testing.check_prior(Fixed())


def test_every_built_in_prior_declares():
    assert all("declares" in vars(kind) for kind in registry().items("prior") if "rwf_builtin" in kind.__module__)


def test_a_subclass_that_changes_the_tables_is_not_taken_for_uniform():
    uniform = registry().find("prior", "uniform")

    class Same(uniform):
        name = "same"

    class Even(uniform):
        name = "even"

        def costs(self, rows):
            return super().costs(rows)[0], np.arange(rows + 1.0) ** 2

    assert Same.abilities() == uniform.abilities() == Abilities(clusters=True, uniform=True)
    assert Even.abilities() == Abilities(clusters=True)
    fit = rwf.run(blobs(), method="mixture", prior=Same(), clusters=2, draws=3, seed=1)
    assert json.loads(fit.attrs["config"])["prior"] == {"name": "same", "clusters": 2}


def test_a_declaration_needs_its_field():
    with pytest.raises(rwf.PluginError, match="declares penalty"):

        class Empty(Prior):
            declares = Abilities(penalty=True)
