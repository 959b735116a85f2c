"""Conditional and broken writes, in a folder and on a real S3 server."""

import socket
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlsplit

import pytest

from pvscope.errors import OutageError
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.storage.object_store import ConflictError
from pvscope.storage.s3 import S3Store
from tests.support.running import as_keywords


@pytest.fixture(params=["folder", "s3"])
def store(request, tmp_path):
    if request.param == "folder":
        store = FolderStore(tmp_path)
    else:
        settings = as_keywords(request.getfixturevalue("s3").environment())
        store = S3Store(Settings(**settings, s3_bucket=uuid.uuid4().hex))
    store.prepare()
    return store


def test_a_write_on_an_outdated_version_is_refused(store):
    first = store.put_if_unchanged("a/b", b"1", None)
    assert store.get_with_version("a/b") == (b"1", first)
    store.put_if_unchanged("a/b", b"2", first)
    for key, version in (("a/b", first), ("a/b", None), ("absent", first)):
        with pytest.raises(ConflictError):
            store.put_if_unchanged(key, b"3", version)
    assert ([key for key, _ in store.listing()], store.get("a/b")) == (["a/b"], b"2")


def test_writers_that_race_lose_no_update(store):
    def add_one(_):
        while True:
            count, version = store.get_with_version("count")
            with suppress(ConflictError):
                return store.put_if_unchanged("count", b"%d" % (int(count) + 1), version)

    store.put("count", b"0")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(24)))
    assert store.get("count") == b"24"


@pytest.mark.parametrize("store", ["s3"], indirect=True)
@pytest.mark.parametrize("sent", [0, 500])
@pytest.mark.parametrize("is_conditional", [False, True])
def test_a_writer_that_dies_amid_a_write_leaves_the_object_as_it_was(
    store, monkeypatch, sent, is_conditional
):
    def break_off(method, url, body, headers, **options):
        address = urlsplit(url)
        lines = [f"{method} {address.path} HTTP/1.1", *(f"{name}: {text}" for name, text in headers.items())]
        with socket.create_connection((address.hostname, address.port), timeout=30) as connection:
            connection.sendall("\r\n".join([*lines, "", ""]).encode() + body[:sent])
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)  # Until the server has made up its mind.
        raise ConnectionResetError

    version = store.put_if_unchanged("a", b"whole", None)
    with monkeypatch.context() as dying, pytest.raises(OutageError):
        dying.setattr(store._client._http, "urlopen", break_off)
        store.put_if_unchanged("a", bytes(1000), version) if is_conditional else store.put("a", bytes(1000))
    assert store.get("a") == b"whole"
