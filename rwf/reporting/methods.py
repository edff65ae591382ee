"""A paragraph on a study's methods that could go into a paper, and its references."""

import json
from collections.abc import Iterator

import numpy as np

from rwf.data.captions import unnamed_captioner
from rwf.errors import counted, listed
from rwf.summary.study.tables import Study

_REFERENCES = {
    "Bakk and Kuha 2018": "Bakk, Z. and Kuha, J. (2018). Two-step estimation of models between latent classes and "
    "external variables. Psychometrika 83, 871–892.",
    "Bolck, Croon and Hagenaars 2004": "Bolck, A., Croon, M. and Hagenaars, J. (2004). Estimating latent structure "
    "models with categorical variables: one-step versus three-step estimators. Political Analysis 12, 3–27.",
    "Fong, Lyddon and Holmes 2019": "Fong, E., Lyddon, S. and Holmes, C. (2019). Scalable nonparametric sampling from "
    "multimodal posteriors with the posterior bootstrap. Proceedings of Machine Learning Research 97, 1952–1962.",
    "Rao and Scott 1984": "Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables "
    "with cell proportions estimated from survey data. Annals of Statistics 12, 46–60.",
    "Rao and Wu 1988": "Rao, J. N. K. and Wu, C. F. J. (1988). Resampling inference with complex survey data. Journal "
    "of the American Statistical Association 83, 231–241.",
}


class _Citations(set[str]):
    def __call__(self, source: str) -> str:
        self.add(source)
        return f"({source})"


def methods(study: Study, with_fits: bool = True) -> list[str]:
    """The paragraph, and then each reference."""
    cite, version = _Citations(), json.loads(study.draws.fit.attrs["versions"])["rwf"]
    sentences = [*_model(study), *_choice(study, with_fits), *_intervals(study, cite), *_second_step(study, cite)]
    sentences.append(f"All analyses used rwf {version}, with the seed {study.draws.config['run']['seed']}.")
    return [
        unnamed_captioner(study.draws.table)(" ".join(sentences)),
        *(_REFERENCES[source] for source in sorted(cite)),
    ]


def _model(study: Study) -> Iterator[str]:
    draws, mixture = study.draws, study.draws.mixtures[0]
    table, blocks, conditions = draws.table, mixture.form.blocks, draws.conditions
    yield (
        f"We fitted a finite mixture (latent class) model with {counted(draws.clusters, 'cluster')} to "
        f"{counted(table.rows, 'observation')} of {counted(sum(len(own.columns) for own in blocks), 'indicator')}."
    )
    if several := draws.components > draws.clusters:
        yield f"The clusters were made of {draws.components:,} components in all."
    parts = (
        f"{listed((table.columns[place] for place in own.columns), most=12)} as {own.family.distribution}"
        for own in blocks
    )
    apart = "; these sets were independent of one another" * (len(blocks) > 1)
    yield f"Within a {'component' if several else 'cluster'}, we modelled {'; '.join(parts)}{apart}."
    if conditions.covariates:
        names = listed(own.name for own in conditions.covariates)
        yield f"The indicators were adjusted for {names}, whose effects were the same in every cluster."
    if draws.rows.known is not None:
        yield f"The {int((draws.rows.known >= 0).sum()):,} observations of known {conditions.known} were held in it."
    how = "maximum likelihood"
    if mixture.outlier_share:
        how += " with weak priors, each worth a few observations, and a diffuse background for outliers"
    yield f"Estimation was by {how}, using the EM algorithm."
    if isinstance(table.values, np.ndarray) and (missing := int(np.isnan(table.values).any(axis=1).sum())):
        yield f"Missing values, in {counted(missing, 'observation')}, were taken to be missing at random."


def _choice(study: Study, with_fits: bool) -> Iterator[str]:
    draws = study.draws
    if draws.config["run"].get("clusters") == draws.clusters:
        yield "The number of clusters was set by the analyst."
    elif draws.conditions.classes:
        yield "A cluster was added to the known classes if it lowered BIC and lay apart from the rows of known class."
    elif "search" in draws.fit.children:
        evidence = draws.fit["search"].attrs["evidence"]
        yield (
            "The number of clusters was chosen by rwf's search, in which a model trained on tables of known classes "
            f"judges the partitions that several methods propose; it rated the evidence as {evidence}."
        )
    else:
        yield "The number of clusters was chosen by BIC."
    if with_fits and draws.components == draws.clusters and len(fits := study.fits) > 1:
        yield (
            f"Among {fits.index[0]} to {fits.index[-1]} clusters, each fitted from {fits['starts'].max()} starts, "
            f"BIC was lowest at {fits['bic'].idxmin()}."
        )
        if draws.clusters > 1:
            yield f"The relative entropy of the {draws.clusters} clusters was {fits['entropy'][draws.clusters]:.2f}."


def _intervals(study: Study, cite: _Citations) -> Iterator[str]:
    draws, groups, strata = study.draws, study.draws.sampling.groups, study.draws.sampling.strata
    if np.ptp(draws.fixed):
        yield "All estimates used the sampling weights, so the likelihood was a pseudo-likelihood."
    if draws.count == 1:
        return
    units = f"{groups.max() + 1:,} sampling units" if groups is not None else "observations"
    if strata is None:
        weights = f"random weights on the {units} {cite('Fong, Lyddon and Holmes 2019')}"
    else:
        weights = f"weights that resampled the {units} within {strata.max() + 1:,} strata {cite('Rao and Wu 1988')}"
    yield (
        f"The model was refitted {draws.count:,} times under {weights}. Intervals are percentiles of these refits, "
        "with their clusters matched, widened for the degrees of freedom of the sample."
    )
    if (forms := len({draws.mixtures[form].form.name for form in np.unique(draws.forms)})) > 1:
        yield f"The refits were shared among {forms} forms of the model that fitted well, and estimates average them."


def _second_step(study: Study, cite: _Citations) -> Iterator[str]:
    if study.named_outcomes:
        yield (
            f"The outcomes ({listed(study.named_outcomes)}) were related to the clusters with the measurement model "
            f"held fixed, which corrects for classification error: categories and short scales by two-step maximum "
            f"likelihood {cite('Bakk and Kuha 2018')}, and other numbers by BCH weighting with proportional assignment "
            f"{cite('Bolck, Croon and Hagenaars 2004')}. Equality across clusters was tested by each outcome's "
            f"association with the posterior probabilities, corrected for design effects {cite('Rao and Scott 1984')}."
        )
    if study.named_predictors:
        yield (
            f"Cluster membership was regressed on {listed(study.named_predictors)} by a two-step multinomial logit "
            f"{cite('Bakk and Kuha 2018')}, in the observations that had all of them."
        )
    if (study.named_outcomes or study.named_predictors) and study.draws.count > 1:
        yield "This second step was repeated in every refit, so its intervals include the uncertainty of the first."
