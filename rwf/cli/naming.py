"""`rwf name` and `rwf rules`."""

import os
import sys
from typing import Annotated, Any

import typer

import rwf
from rwf.cli.answering import Store
from rwf.cli.options import option
from rwf.cli.terminal import complain, folded, harmless


def name(
    store: Store,
    names: Annotated[
        list[str] | None,
        typer.Argument(help="Such as 0=Families. With none, the names are shown.", metavar="CLUSTER=NAME..."),
    ] = None,
) -> None:
    """Name the clusters, and write a folder's rows, report and workbook again."""
    from rwf.execution.progress import shown
    from rwf.reporting import answer
    from rwf.store.files import normalized
    from rwf.store.fits import FOLDER_STORE, as_tree
    from rwf.store.schema import ERROR_RATE
    from rwf.summary.sure import DEFAULT_ERROR_RATE

    pairs, fit = dict(map(_pair, names or ())), as_tree(store)
    if len(pairs) < len(names or ()):
        raise rwf.InputError("One cluster is given two names. Give each once.")
    with shown(True, "Naming the clusters"):
        found = rwf.Clustering(fit, error_rate=fit.attrs.get(ERROR_RATE, DEFAULT_ERROR_RATE)).rename(pairs)
        if pairs and os.path.isdir(os.path.join(normalized(store), FOLDER_STORE)):
            found.save(store, overwrite=True)
        elif pairs:
            rwf.save(found, store)
    print(folded([answer.clusters(found._findings, found.n_clusters)]).lstrip("\n"))
    if pairs:
        complain("Wrote", f"the names to {store}")


def rules(
    store: Store,
    leaves: Annotated[int | None, option("The most rules. By default 8, or two for each cluster.", "N")] = None,
    sql: Annotated[bool, option("Print them as a SQL CASE expression.", None, "--sql")] = False,
    names: Annotated[bool, option("The SQL gives names in place of numbers.", None, "--names")] = False,
) -> None:
    """Show a few plain rules that place a row, and how well they agree with the clusters."""
    found = rwf.Clustering(store).rules(leaves)
    text = found.sql(names) if sql else repr(found)
    print("\n".join(map(harmless, text.split("\n"))) if sys.stdout.isatty() else text)


def _pair(text: str) -> tuple[int | str, str]:
    cluster, equals, name = text.partition("=")
    if not equals:
        raise rwf.InputError(f"{text!r} lacks its cluster. Write CLUSTER=NAME, such as 0=Families or '1=Young people'.")
    return int(cluster) if cluster.strip().isdecimal() else cluster.strip(), name


COMMANDS: dict[str, Any] = {"name": name, "rules": rules}
