"""`rwf cluster`."""

import inspect
import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import rwf
from rwf.cli import running
from rwf.cli.options import option
from rwf.cli.stopping import resumable
from rwf.cli.terminal import folded
from rwf.reporting.blocks import Points
from rwf.store.files import local_path

_OF_RUN_ALONE = ("target", "reference")


def cluster(
    data: str,
    out: Annotated[str | None, option("By default, the data's name with -clusters.", "FOLDER")] = None,
    clusters: Annotated[str | None, option("A number or a range. By default, the best supported.", "K|4-6")] = None,
    min_share: Annotated[float | None, option("The least share of the rows in a cluster.", "SHARE")] = None,
    like: Annotated[str | None, option("Keep this earlier answer's numbers and names.", "FOLDER")] = None,
    alternative: Annotated[int | None, option("Take the first or second of the other answers.", "N")] = None,
    error_rate: Annotated[float | None, option("Among the rows marked sure. By default, 0.05.", "SHARE")] = None,
    method: Annotated[str | None, option("A preset from `rwf list`. By default, mixture.", "NAME")] = None,
    **flags: Any,
) -> None:
    """Find a table's groups, say what sets them apart, and write the labelled rows and a report."""
    name = "rwf" if data == "-" else Path(data.removesuffix(".gz")).stem
    folder = f"{name}-clusters" if out is None else str(local_path(out))
    with resumable(store=lambda: os.path.join(folder, "fit.zarr")):
        from rwf.engines.config import parse_assignment

        flags["set"] = dict(map(parse_assignment, flags.pop("settings") or ()))
        flags["exclude"] = ",".join(flags["exclude"] or ()) or None
        flags |= {name: ";".join(flags[name] or ()) or None for name in ("joint", "missing_codes")}
        flags |= {"resume": flags["resume"] or None, "overwrite": flags["overwrite"] or None}
        flags |= {} if error_rate is None else {"error_rate": error_rate}
        flags["alternative"] = alternative or 0
        found = rwf.cluster(data, out=folder, clusters=clusters, min_share=min_share, like=like, method=method, **flags)
    from rwf.reporting.rules import shown_rules
    from rwf.store.replacement import PARTS, ROWS, answers_in

    written = {
        "report.html": "this answer with pictures, to open in a browser or send on",
        "clusters.xlsx": "the same as a workbook"
        + ", with rules that place a row" * bool(shown_rules(found._findings)),
        **dict.fromkeys(
            sorted({ROWS, PARTS}.intersection(answers_in(Path(folder)))), "your table, with a cluster on each row"
        ),
        "fit.zarr": f"the fit, as for `rwf predict {shlex.quote(folder)} NEW_DATA`",
    }
    files = Points("Written", [f"{os.path.join(folder, name)}: {what}" for name, what in written.items()])
    print(folded([*found._blocks, files]))


def _with_flags_of_run(command: Any) -> Any:
    """So that each flag is declared once."""
    own, shared = (dict(inspect.signature(function).parameters) for function in (command, running.run))
    del own["flags"]
    first = {name: own.get(name, shared.get(name)) for name in (*list(own)[1:3], "columns", "exclude")}
    every = {"data": shared["data"]} | first | {name: flag for name, flag in own.items() if name != "data"}
    every |= {name: flag for name, flag in shared.items() if name not in (*every, *_OF_RUN_ALONE)}
    command.__signature__ = inspect.Signature([flag for flag in every.values() if flag])
    command.__annotations__ = {name: flag.annotation for name, flag in command.__signature__.parameters.items()}
    return command


COMMANDS: dict[str, Any] = {"cluster": _with_flags_of_run(cluster)}
