"""Rerun the papers' experiments, and print each paper's figure beside rwf's as Markdown.

    uv run python benchmarks/validate.py [--full] [PAPER ...]

The galaxies, the carcinoma ratings and MNIST are read from `$RWF_REFERENCE_DIR/data`, and left out if that is not set.
"""

import argparse
import warnings
from importlib import import_module

import rwf

PAPERS = {
    "thesis": "Random-weighting mixtures, simulated (Ng 2022, chapter 4)",
    "iris_wine": "Random-weighting mixtures on iris and wine (Ng 2022, chapter 4)",
    "galaxies": "Galaxies (Ng 2022, chapter 4)",
    "lasso": "The random-weighting lasso (Ng 2022, chapter 2)",
    "lasso_priors": "The priors of the Bayesian lasso (Ng 2022, Table 2.2)",
    "rigon": "Gibbs posteriors (Rigon, Herring and Dunson 2023)",
    "asugs": "One-pass clustering (Tsiligkaridis and Forsythe 2015)",
    "tabletop": "Feature allocation (Broderick, Kulis and Jordan 2013)",
}


def main() -> None:
    warnings.simplefilter("ignore", rwf.RwfWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the papers' own sizes, at which `thesis` takes hours")
    parser.add_argument("papers", nargs="*", default=list(PAPERS), help=" ".join(PAPERS))
    arguments = parser.parse_args()
    for name in arguments.papers:
        paper = import_module(f"papers.{name}")
        titles = getattr(paper, "TITLES", ("The paper", "rwf"))
        print(f"## {PAPERS[name]}\n\n| | {' | '.join(titles)} |\n|---|{'---|' * len(titles)}")
        for row in paper.figures(arguments.full):
            print(f"| {' | '.join(row)} |", flush=True)
        print()


if __name__ == "__main__":
    main()
