"""Starts for wide tables. Over many columns noise drowns the distance between two rows, so seeds fall at random."""

import numpy as np

from rwf.engines.model import mean_and_spread
from rwf.engines.partition.forms import euclidean_form
from rwf.engines.partition.samplers import Costs
from rwf.engines.partition.solutions import Solution, Solver, distinct
from rwf.numerics.components import principal_components
from rwf.plugin import Array

_WIDE = 60
"""Up to so many columns, seeds do as well."""
_COMPONENTS, _TRIES = 30, 4


class ComponentStarts:
    """k-means on the leading principal components, of the columns as they are and standardised.

    The second suits counts and proportions, whose variance grows with their mean.
    """

    def __init__(self, x: Array, solver: Solver) -> None:
        self._solver, self._views = solver, []
        if solver.form.columns > _WIDE:
            mean, spread = mean_and_spread(x)
            centred = np.nan_to_num(x - mean, copy=False)
            scales = (1.0, np.where(spread > 0, spread, 1.0))
            self._views = [principal_components(centred / scale, _COMPONENTS) for scale in scales]

    def solutions(self, clusters: int) -> list[Solution]:
        """Local optima of the solver's loss; none for a narrow table. K centres span fewer than K directions."""
        solver, guides = self._solver, []
        costs = Costs.exactly(clusters, np.zeros(solver.form.rows + 1))
        for view in self._views if clusters > 1 else ():
            for count in {min(clusters, _COMPONENTS), _COMPONENTS}:
                form = euclidean_form(np.ascontiguousarray(view[:, :count]))
                guides.append(distinct(Solver(form, solver.weights, solver.stop).from_seeds(costs, _TRIES))[0])
        return [solver.from_labels(guide.labels, costs) for guide in distinct(guides) if guide.clusters == clusters]
