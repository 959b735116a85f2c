"""PlantMapService."""

from pvscope.v1 import plant_map_pb2 as api
from pvscope.v1.plant_map_pb2_grpc import PlantMapServiceServicer
from pvscope_reporter.desk import Desk
from pvscope_reporter.plant_map import draw_map

ADDRESSES = {"GetMap": "GET /api/v1/map"}


class PlantMapApi(PlantMapServiceServicer):
    def __init__(self, desk: Desk) -> None:
        self._desk = desk

    def GetMap(self, request: api.GetMapRequest, context: object = None) -> api.GetMapResponse:
        pending = self._desk.keeper.pending(request.scope)
        with self._desk.database.snapshot() as connection:
            response = draw_map(connection, self._desk.store, request)
        response.pending = pending
        return response
