"""Files of typed arrays: NumPy's, Parquet and Matrix Market."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rwf.data.content import Content, fetch, stream
from rwf.data.matrices import Matrix
from rwf.data.raw import Texts, texts
from rwf.data.settings import DataSettings
from rwf.errors import InputError
from rwf.limits import require_cells, require_memory
from rwf.plugin import Needs


def read_npy(content: Content, settings: DataSettings, needs: Needs) -> Any:
    if isinstance(content, Path):
        return np.load(content, mmap_mode="r", allow_pickle=False)  # Mapped, so that its size is checked first.
    return np.load(stream(content), allow_pickle=False)


def read_parquet(content: Content, settings: DataSettings, needs: Needs) -> Any:
    import pyarrow as pa
    from pyarrow import parquet

    with pa.OSFile(str(content)) if isinstance(content, Path) else pa.BufferReader(content) as source:
        file = parquet.ParquetFile(source)
        require_cells(file.metadata.num_rows, file.metadata.num_columns)
        return file.read()


def read_folder(folder: Path) -> Any:
    from rwf.data.parquet import Parts, holds_parquet

    if not holds_parquet(folder):
        raise InputError(f"{folder} is a folder. Give the path of a file, or of a folder of Parquet files.")
    parts = Parts.at(folder)
    require_cells(parts.rows, parts.width)
    return parts.whole()


def read_matrix_market(content: Content, settings: DataSettings, needs: Needs) -> Matrix:
    """With the names of the genes and cells that 10x Genomics' tools save beside `matrix.mtx`."""
    from scipy import io

    with stream(content) as file:
        sizes = next(line for line in file if line.strip() and not line.startswith(b"%")).split()
    rows, columns, *entries = map(int, sizes)
    require_memory(16 * (entries[0] if entries else rows * columns), "This matrix", "Use a sample of the rows.")
    with stream(content) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*spmatrix", DeprecationWarning)  # a sparse matrix or array will do
        values = io.mmread(file)
    if values.dtype.kind == "c":
        raise InputError("The matrix has complex numbers. Give their real and imaginary parts as separate columns.")
    path = Path(settings.path or "").expanduser()
    return Matrix(values, _names_beside(path, ["barcodes"], columns), _names_beside(path, ["features", "genes"], rows))


def _names_beside(path: Path, stems: list[str], count: int) -> Texts | None:
    prefix, found, _ = path.name.partition("matrix.mtx")
    for file in (path.parent / f"{prefix}{stem}.tsv{packing}" for stem in stems for packing in ("", ".gz")):
        if found and file.is_file():
            with stream(fetch(str(file))) as lines:
                # A gene has its identifier and then its symbol.
                names = [line.decode(errors="replace").strip().split("\t")[:2][-1] for line in lines]
            if len(names) == count:
                return texts(names)
    return None
