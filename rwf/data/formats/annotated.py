"""AnnData's .h5ad, of which only the wanted matrix and the names are loaded."""

import warnings

from rwf.data.content import Content, stream
from rwf.data.matrices import Matrix
from rwf.data.objects import annotated_matrix, choose_layer
from rwf.data.settings import DataSettings
from rwf.errors import InputError
from rwf.plugin import Needs


def read_h5ad(content: Content, settings: DataSettings, needs: Needs) -> Matrix:
    import anndata
    import h5py

    with stream(content) as source, h5py.File(source, "r") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They tell of older layouts, which it reads all the same.
        if "obs" not in file or "var" not in file:
            raise InputError("The file is HDF5, but not AnnData. Save the table as .h5ad, CSV or Parquet.")
        group = choose_layer(settings.layer, "X" in file, file.get("layers", ()), file.get("obsm", ()))
        if "encoding-type" not in file.attrs:  # Before anndata 0.8, the parts could not be read one by one.
            whole = anndata.read_h5ad(content)
            values = getattr(whole, group)[settings.layer] if group else whole.X
            return annotated_matrix(values, whole.obs, whole.var, group, settings)
        parts = (file[group][settings.layer] if group else file["X"], file["obs"], file["var"])
        values, obs, var = map(anndata.io.read_elem, parts)
        return annotated_matrix(values, obs, var, group, settings)
