"""Ingest on a folder, with the events that it would publish."""

from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.v1.ingest_pb2 import UploadHeader, UploadRequest
from pvscope_ingest.uploads import UploadReceiver
from tests.support.photos import blank_picture

PICTURE = blank_picture()


class Ingest:
    def __init__(self, folder):
        self.events = []
        self.store = FolderStore(folder)
        self.store.prepare()

    def publish(self, envelope):
        self.events.append(envelope.open())

    def send(self, content=PICTURE, **fields):
        header = UploadHeader(**{"name": "a.png", "kind": "el", "size_bytes": len(content)} | fields)
        parts = [
            UploadRequest(header=header),
            UploadRequest(chunk=content[:9]),
            UploadRequest(chunk=content[9:]),
        ]
        return (
            UploadReceiver(ServiceContext(Settings(), self.store, self.publish)).receive(iter(parts)).outcome
        )
