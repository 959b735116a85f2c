"""PlantMapService."""

from pvscope.v1 import plant_map_pb2 as api
from pvscope.v1.plant_map_pb2_grpc import PlantMapServiceServicer
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.exports.plant_map import draw_map

ADDRESSES = {"GetMap": "GET /api/v1/map"}


class PlantMapApi(PlantMapServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def GetMap(self, request: api.GetMapRequest, context: object = None) -> api.GetMapResponse:
        pending = self._app.projector.pending(request.scope)
        with self._app.database.snapshot() as connection:
            response = draw_map(connection, self._app.store, request)
        response.pending = pending
        return response
