"""Rerun the papers' experiments, and print each paper's figure beside rwf's as Markdown.

    uv run python benchmarks/validate.py [PAPER ...]

The galaxies, the carcinoma ratings and MNIST are read from `$RWF_REFERENCE_DIR/data`, and left out if that is not set.
"""

import sys
import warnings
from importlib import import_module

import rwf

PAPERS = {
    "thesis": "Random-weighting mixtures (Ng 2022, chapter 4)",
    "galaxies": "Galaxies (Ng 2022, chapter 4)",
    "lasso": "The random-weighting lasso (Ng 2022, chapter 2)",
    "rigon": "Gibbs posteriors (Rigon, Herring and Dunson 2023)",
    "asugs": "One-pass clustering (Tsiligkaridis and Forsythe 2015)",
    "tabletop": "Feature allocation (Broderick, Kulis and Jordan 2013)",
}


def main() -> None:
    warnings.simplefilter("ignore", rwf.RwfWarning)
    for name in sys.argv[1:] or PAPERS:
        paper = import_module(f"papers.{name}")
        titles = getattr(paper, "TITLES", ("The paper", "rwf"))
        print(f"## {PAPERS[name]}\n\n| | {' | '.join(titles)} |\n|---|{'---|' * len(titles)}")
        for row in paper.figures():
            print(f"| {' | '.join(row)} |", flush=True)
        print()


if __name__ == "__main__":
    main()
