"""The object store of the distributed runtime: a bucket in MinIO or any other S3 server."""

import base64
import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

import certifi
import urllib3
from minio import Minio
from minio.error import MinioException, S3Error
from minio.helpers import MIN_PART_SIZE

from pvscope.errors import NotFoundError, OutageError
from pvscope.settings import Settings, required
from pvscope.storage.object_store import ConflictError, checked_key, not_found_message

# A failed conditional write. Amazon gives the second code after a lost race, and the third after a deletion.
_CONFLICTS = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


class S3Store:
    def __init__(self, settings: Settings) -> None:
        url = required(settings.s3_url, "s3_url", "the object store's address, such as http://localhost:9000")
        self._address = f"{url.host}:{url.port}"
        self._bucket = settings.s3_bucket
        self._client = Minio(
            endpoint=self._address,
            access_key=required(settings.s3_access_key, "s3_access_key", "the store's access key"),
            secret_key=required(settings.s3_secret_key, "s3_secret_key", "its secret").get_secret_value(),
            secure=url.scheme == "https",
            region=settings.s3_region,
            # The default pool waits five minutes and retries five times. Fail fast: the runtimes retry.
            http_client=urllib3.PoolManager(
                timeout=urllib3.Timeout(connect=3, read=30),
                retries=urllib3.Retry(total=1),
                maxsize=16,
                ca_certs=os.environ.get("SSL_CERT_FILE") or certifi.where(),
            ),
        )

    def prepare(self) -> None:
        # If two services race to make the bucket, the loser sees an outage and finds it on its next try.
        with self._as_outage():
            if not self._client.bucket_exists(bucket_name=self._bucket):
                self._client.make_bucket(bucket_name=self._bucket)

    def put(self, key: str, data: bytes) -> None:
        with self._as_outage():
            if len(data) <= MIN_PART_SIZE:
                self._put_in_one_request(key, data, {})
            else:  # A multipart upload, which becomes visible only when its final request completes it.
                self._client.put_object(
                    bucket_name=self._bucket,
                    object_name=checked_key(key),
                    data=io.BytesIO(data),
                    length=len(data),
                )

    def get(self, key: str) -> bytes:
        return self.get_with_version(key)[0]

    def get_with_version(self, key: str) -> tuple[bytes, str]:
        with self._as_outage():
            try:
                response = self._client.get_object(bucket_name=self._bucket, object_name=checked_key(key))
            except S3Error as error:
                if error.code == "NoSuchKey":
                    raise NotFoundError(not_found_message(key)) from None
                raise
            try:
                return response.read(), response.headers.get("ETag", "").strip('"')
            finally:
                response.release_conn()

    def put_if_unchanged(self, key: str, data: bytes, version: str | None) -> str:
        condition = {"If-None-Match": "*"} if version is None else {"If-Match": f'"{version}"'}
        with self._as_outage():
            try:
                return self._put_in_one_request(key, data, condition)
            except S3Error as error:
                if error.code in _CONFLICTS:
                    raise ConflictError(key) from None
                raise

    def delete(self, key: str) -> None:
        with self._as_outage():
            self._client.remove_object(bucket_name=self._bucket, object_name=checked_key(key))

    def listing(self, folder: str = "") -> Iterator[tuple[str, datetime]]:
        prefix = f"{folder}/" if folder else None
        with self._as_outage():
            for each in self._client.list_objects(bucket_name=self._bucket, prefix=prefix, recursive=True):
                if each.object_name and each.last_modified and not each.is_dir:
                    yield each.object_name, each.last_modified

    def _put_in_one_request(self, key: str, data: bytes, headers: dict[str, str]) -> str:
        # Without the checksum, SeaweedFS keeps whatever had arrived when a writer died.
        checksum = base64.b64encode(hashlib.md5(data, usedforsecurity=False).digest()).decode()
        # The public `put_object` would send these headers as object metadata, so use the private method.
        written = self._client._put_object(
            self._bucket, checked_key(key), data, {**headers, "Content-MD5": checksum}
        )
        return written.etag or ""

    @contextmanager
    def _as_outage(self) -> Iterator[None]:
        # Rejected credentials count as an outage too: the event is not at fault, and they can be fixed.
        try:
            yield
        except (MinioException, urllib3.exceptions.HTTPError, OSError) as error:
            cause = error.code if isinstance(error, S3Error) else type(error).__name__
            raise OutageError(
                f"The object store at {self._address} cannot be used ({cause}). "
                "Check that it runs, and the PVSCOPE_S3_* settings."
            ) from error
