"""ExportService."""

from collections.abc import Iterator

from pvscope.errors import InputError
from pvscope.v1 import exports_pb2 as api
from pvscope.v1.exports_pb2_grpc import ExportServiceServicer
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.orders.reading import parse_order
from pvscope_reporter.exports.files import PDF_NAME, format_of, spooled
from pvscope_reporter.storage.orders import one_inspection, orders_in, save_order

ADDRESSES = {"GetOrder": "GET /api/v1/order", "SetOrder": "POST /api/v1/order"}


class ExportApi(ExportServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def GetOrder(self, request: api.GetOrderRequest, context: object = None) -> api.GetOrderResponse:
        where = one_inspection(request.scope)
        with self._app.database.snapshot() as connection:
            stored = orders_in(connection, where.scope)
        return api.GetOrderResponse(order=stored.get(where, api.Order()))

    def SetOrder(self, request: api.SetOrderRequest, context: object = None) -> api.SetOrderResponse:
        where = one_inspection(request.scope)
        if request.WhichOneof("source") is None:
            raise InputError(
                "The request has no order data. Give an order or a file; an empty order clears it."
            )
        order = parse_order(request.file) if request.HasField("file") else request.order
        with self._app.database.transaction() as connection:
            return api.SetOrderResponse(order=save_order(connection, where, order))

    def ExportFile(
        self, request: api.ExportFileRequest, context: object = None
    ) -> Iterator[api.ExportFileResponse]:
        _, chunks = exported(self._app, request.scope, request.name)
        for chunk in chunks:
            yield api.ExportFileResponse(chunk=chunk)


def exported(app: AppContext, scope: Scope, name: str) -> tuple[int, Iterator[bytes]]:
    """The file's size and its chunks."""
    write = format_of(name).write
    if name == PDF_NAME:
        app.projector.pending(scope)  # Its map is drawn from the board, which may be a moment behind.
    return spooled(write, app.database, app.store, scope)
