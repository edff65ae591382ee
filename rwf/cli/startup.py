"""What keeps a command's start and end short. It suits only a process that runs one command and exits."""

import atexit
import gc
import sys


def collect_garbage_rarely() -> None:
    """Imports make many lasting objects, which the collector would go over time and again, and once at exit."""
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)


def import_xarray_alone() -> None:
    """If Dask is installed, xarray imports it and much of SciPy, just to ask whether an array is one of Dask's.

    xarray remembers that it found none, and no command gives it a Dask array. Dask can be imported afterwards.
    """
    if "dask" in sys.modules or "xarray" in sys.modules:
        return
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray as xr

        xr.DataArray([0], {"x": [0]}).load().to_numpy()
    finally:
        del sys.modules["dask"]
