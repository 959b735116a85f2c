"""The pipeline behind `pvscope inspect`: the same services as on Kafka, over a scratch folder."""

import threading
from collections.abc import Sequence
from contextlib import closing, nullcontext
from pathlib import Path

from pvscope.contracts.events import Envelope
from pvscope.contracts.names import DEFAULT_NAME, checked_site
from pvscope.errors import InputError
from pvscope.runtime.embedded import dispatch
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.storage.outcomes import REJECTED
from pvscope.storage.paths import OBJECTS_FOLDER
from pvscope.storage.plants import store_plant
from pvscope.uploads.parts import upload_parts
from pvscope.uploads.sources import Source
from pvscope.v1.capture_pb2 import Capture, FileOutcome
from pvscope.v1.exports_pb2 import Order
from pvscope.v1.ingest_pb2 import UploadResponse
from pvscope.v1.reporter_pb2 import Scope, Summary
from pvscope_cli.batches import BatchOptions
from pvscope_cli.commands.inspect_workers import WorkerPool
from pvscope_cli.wiring import SERVICES, builder
from pvscope_ingest.uploads import UploadReceiver
from pvscope_reporter.app.orders import checked_inspection, set_order
from pvscope_reporter.app.read_model import Projector
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.files import FORMATS, PDF_NAME, drafts_of, write_report
from pvscope_reporter.service import open_database
from pvscope_thermal.model import SiteModel
from pvscope_thermal.site_store import SiteModels


class Pipeline:
    """All services, called directly in this process.

    `model` is a temperature model for every site. `workers` is the number of extra processes that analyse
    pictures.
    """

    def __init__(
        self, settings: Settings, scratch: Path, common: BatchOptions, model: SiteModel | None, workers: int
    ) -> None:
        self._common, self._model = common, model
        # The workers come first, so that they start up while the services load.
        self._workers = WorkerPool(workers, settings, scratch)
        self._store = FolderStore(scratch / OBJECTS_FOLDER)
        self._context = ServiceContext(settings, self._store, self._publish, scratch)
        self._services = [builder(name)(self._context) for name in SERVICES]
        self._receiver = UploadReceiver(self._context)
        self._telemetry_lock = threading.Lock()
        self._store.prepare()
        for service in self._services:
            service.prepare()
        if common.plant:
            common.header.plant_key = store_plant(self._store, common.plant.to_json(), settings.max_table_mb)
        self._services = [self._workers.offload(service) for service in self._services]

    def add(self, source: Source, rejection: str = "") -> UploadResponse:
        """Ingest a file, and return once it has its result. May be called from several threads.

        If `rejection` is given, the file is not read, but recorded as rejected for that reason.
        """
        header, right = self._common.header_for(source), source.right_path
        header.read_error = rejection
        try:
            return self._receiver.receive(upload_parts(source.path, header, right))
        except InputError as error:
            # Upload it again without content, so that the report lists it as rejected.
            header.read_error = str(error)
            return self._receiver.receive(upload_parts(source.path, header, right))

    def write_report(self, folder: Path) -> tuple[Summary, list[FileOutcome]]:
        """Write the report into `folder`, and return its summary and the rejected files."""
        self._workers.close()  # A large report needs their memory.
        with closing(open_database(self._context.data_folder)) as database, database.snapshot() as connection:
            results = Results(connection, self._store)
            write_report(results, folder)
            return results.summary(), list(results.files(REJECTED))

    def write_extra_files(self, folder: Path, names: Sequence[str], order: Order | None) -> None:
        """Write those of the report's optional files that are named, such as report.pdf."""
        with (
            closing(open_database(self._context.data_folder)) as database,
            drafts_of(names, folder) as drafts,
        ):
            if order:
                header = self._common.header
                scope = Scope(
                    site=checked_site(header.site), inspection=header.inspection.strip() or DEFAULT_NAME
                )
                set_order(database, checked_inspection(scope), order)
            if PDF_NAME in names:
                Projector(database, self._store).catch_up()  # The map is drawn from the read model.
            for name, draft in drafts.items():
                with draft.open("wb") as file:
                    FORMATS[name].write(database, self._store, Scope(), file)

    def close(self) -> None:
        self._workers.close()
        for service in self._services:
            service.close()

    def _publish(self, envelope: Envelope) -> None:
        """Run an event, and all that follow from it, through the services. Telemetry goes one at a time."""
        captures = [value for _, value in envelope.open().ListFields() if isinstance(value, Capture)]
        is_telemetry = captures[0].kind == "telemetry"
        with self._telemetry_lock if is_telemetry else nullcontext():
            if is_telemetry and self._model:  # The site is not known earlier, as rows can name their own.
                SiteModels(self._store).add(captures[0].site, self._model)
            dispatch(envelope, self._services, self._store)
        # The user has the original, and a copy of each would fill a laptop's disk.
        for capture in captures:
            if capture.object_key:
                self._store.delete(capture.object_key)
