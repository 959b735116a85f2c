"""A whole inspection in this process: the same services as on Kafka, over a scratch folder."""

from contextlib import closing
from pathlib import Path

from pvscope.errors import InputError
from pvscope.events import Envelope
from pvscope.outcomes import REJECTED
from pvscope.runtime.embedded import dispatch
from pvscope.service import ServiceContext
from pvscope.settings import Settings
from pvscope.store.folder import FolderStore
from pvscope.uploads import upload_parts
from pvscope.v1.capture_pb2 import FileOutcome
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope.v1.reporter_pb2 import Summary
from pvscope_cli.wiring import SERVICES, builder
from pvscope_ingest.discovery import Source
from pvscope_ingest.intake import Intake, original_key
from pvscope_reporter.report import write_report
from pvscope_reporter.results import Results
from pvscope_reporter.service import open_database


class Inspection:
    def __init__(self, settings: Settings, scratch: Path, shared: UploadHeader) -> None:
        self._shared = shared
        self._store = FolderStore(scratch / "objects")
        self._context = ServiceContext(settings, self._store, self._publish, scratch)
        self._services = [builder(name)(self._context) for name in SERVICES]
        self._intake = Intake(self._context)
        self._store.prepare()
        for service in self._services:
            service.prepare()

    def add(self, source: Source) -> None:
        """Returns once the file has its result. May be called from several threads."""
        header = UploadHeader(name=source.name)
        header.MergeFrom(self._shared)
        try:
            self._intake.take(upload_parts(source.path, header))
        except InputError as fault:
            header.read_error = str(fault)
            self._intake.take(upload_parts(source.path, header))

    def write_report(self, folder: Path) -> tuple[Summary, list[FileOutcome]]:
        """Returns the summary and the rejected files."""
        with closing(open_database(self._context.data_folder)) as database, database.snapshot() as connection:
            results = Results(connection)
            write_report(results, self._store, folder)
            return results.summary(), list(results.files(REJECTED))

    def close(self) -> None:
        for service in self._services:
            service.close()

    def _publish(self, envelope: Envelope) -> None:
        dispatch(envelope, self._services, self._store)
        # The user has the original, and a copy of each would fill a laptop's disk.
        self._store.delete(original_key(envelope.key))
