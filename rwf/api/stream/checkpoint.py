"""A stream's store: the root's attributes, and a group `stream`.

The state is one attribute of that group, so it is in the root's one file, which is replaced atomically. The tables
beside it are for other readers. They are listed there only while they are whole and agree with the state.
"""

import xarray as xr

from rwf.engines.conjugate.stream.state import StreamState
from rwf.engines.conjugate.stream.tables import as_group
from rwf.store.schema import FORMAT_VERSION
from rwf.store.tree import versions

MEANING = (
    "Each row was given its cluster once, on arrival. A probability is that of one pass in one order: it leaves out "
    "the doubt about the clusters themselves."
)


def as_tree(state: StreamState, tables: bool = True) -> xr.DataTree:
    shown = state.provisional[0] if tables else state
    root = {
        "format_version": FORMAT_VERSION,
        "config": (shown.fitted.config if shown.fitted else shown.asked).as_json(),
        "versions": versions(),
        "data_hash": f"stream:{state.whole.checksum:08x}",
        "notes": list(shown.notes),
        "meaning": MEANING,
        "complete": True,
        "draws_done": [0],
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), "stream": as_group(state, tables)})
