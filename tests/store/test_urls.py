import json
import os
import uuid

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import rwf
from runs import assert_same_draws, blobs, cli
from rwf.errors import masked

pytestmark = pytest.mark.filterwarnings("ignore::rwf.RwfWarning")
QUICK = {"method": "mixture", "clusters": 2, "draws": 3, "seed": 1}
URL = "memory://ann:secret@box/fit.zarr"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (f"See {URL}.", "See memory://ann:***@box/fit.zarr."),
        ("'sftp://ann@mail.example:p@s:1@box:22/x@2'", "'sftp://ann@mail.example:***@box:22/x@2'"),
        ("s3://key:with/slash@box/x", "s3://key:***@box/x"),
        ("ftp://ann:two words@box/x and s3://:123@b/y", "ftp://ann:***@box/x and s3://:***@b/y"),
        ("memory:/ann:secret@box", "memory:/ann:***@box"),
        ("https://box/x?v=1&sig=abc&b=2", "https://box/x?v=1&sig=***&b=2"),
        *((text, text) for text in ("s3://box:9000/runs@2/x", "sftp://ann@box/x", "tcp://box:8786, or ann@box")),
    ],
)
def test_passwords_are_masked(text, shown):
    assert masked(text) == shown


def test_no_error_or_store_holds_a_password(tmp_path):
    url = URL.replace("box", uuid.uuid4().hex)
    fit = rwf.run(blobs(), out=url, **QUICK)
    assert "secret" not in json.dumps(fit.attrs) + rwf.report(fit)
    mistakes = (
        lambda: rwf.open(URL + "2"),
        lambda: rwf.run(blobs(), out=url, **QUICK),
        lambda: rwf.run(url),
        lambda: rwf.cluster(blobs(), out=url),
        lambda: rwf.export(fit, url + ".csv"),
        lambda: rwf.save(fit, url + ".nc"),
        lambda: rwf.open("nowhere://ann:secret@box/x"),
    )
    for mistake in mistakes:
        with pytest.raises(rwf.InputError, match="ann:") as refusal:
            mistake()
        assert "secret" not in f"{refusal.value} {refusal.value!r}"


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["summary", URL], 2),
        (["summary", "store", URL], 2),
        (["run", "table.csv", "--method", "mixture", "--clusters", 2, "--draws", 3, "--out", URL], 0),
    ],
)
@pytest.mark.slow
def test_no_command_prints_a_password(tmp_path, words, status):
    blobs().to_csv(tmp_path / "table.csv", index=False)
    done = cli(*words, cwd=tmp_path)
    assert done.returncode == status
    assert "ann:***@box" in done.stdout + done.stderr
    assert "secret" not in done.stdout + done.stderr


def test_file_urls_are_decoded(tmp_path):
    fit = rwf.run(blobs(), out=(tmp_path / "my fit.zarr").as_uri(), **QUICK)
    rwf.cluster(blobs(), out=(tmp_path / "100% é").as_uri(), progress=False, **QUICK)
    rwf.export((tmp_path / "100% é").as_uri(), (tmp_path / "my rows.csv").as_uri())
    rwf.co_clustering(fit, out=(tmp_path / "my pairs.zarr").as_uri())
    rwf.save(fit, tmp_path / "as%20is.zarr")
    assert set(os.listdir(tmp_path)) == {"my fit.zarr", "100% é", "my rows.csv", "my pairs.zarr", "as%20is.zarr"}
    assert_same_draws(rwf.open(f"file://localhost{tmp_path}/my%20fit.zarr"), rwf.open(tmp_path / "as%20is.zarr"))


class Forwarding(MemoryFileSystem):
    """Like fsspec's SFTP, it hands every option to a client that knows only its own."""

    protocol = "forwarding"

    def __init__(self, **options):
        super().__init__(**options)
        (lambda port=22: None)(**options)

    @classmethod
    def _strip_protocol(cls, path):
        return MemoryFileSystem._strip_protocol(path.removeprefix("forwarding://"))


def test_a_driver_that_refuses_unknown_options_serves():
    fsspec.register_implementation("forwarding", Forwarding, clobber=True)
    fit = rwf.run(blobs(), out=f"forwarding://{uuid.uuid4().hex}/fit.zarr", **QUICK)
    assert_same_draws(fit, rwf.run(blobs(), **QUICK))
