"""gRPC calls as JSON over HTTP, with the same fields under the same names."""

import json
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from pvscope.contracts.messages import message_to_dict
from pvscope.errors import InputError, LimitError
from pvscope.runtime.service import Rpc

# The calls that HTTP offers, by their names in the gRPC services.
_ROUTES = {
    "GetSummary": "GET /api/v1/summary",
    "ListHistories": "GET /api/v1/histories",
    "ListUnmatchedPhotos": "GET /api/v1/unmatched-photos",
    "ListTelemetrySites": "GET /api/v1/telemetry-sites",
    "ListStereoPairs": "GET /api/v1/stereo-pairs",
    "ListInspections": "GET /api/v1/inspections",
    "GetOverview": "GET /api/v1/overview",
    "ListRollups": "GET /api/v1/rollups",
    "SearchFindings": "GET /api/v1/findings",
    "GetFinding": "GET /api/v1/findings/{id}",
    "SearchFiles": "GET /api/v1/files",
    "GetCapture": "GET /api/v1/files/{capture_id}",
    "GetPicture": "GET /api/v1/files/{capture_id}/pictures/{name}",
    "AddReview": "POST /api/v1/reviews",
    "ListReviews": "GET /api/v1/reviews",
    "GetMap": "GET /api/v1/map",
    "StepFrames": "GET /api/v1/frames/step",
    "GetFramePixels": "GET /api/v1/frames/{capture_id}/pixels",
    "TrySpots": "GET /api/v1/frames/{capture_id}/spots",
    "GetSweep": "GET /api/v1/frames/{capture_id}/sweep",
    "ApplySpots": "POST /api/v1/frames/spots",
    "ListTelemetryDays": "GET /api/v1/telemetry-days",
    "GetOrder": "GET /api/v1/order",
    "SetOrder": "POST /api/v1/order",
    "ListAccuracy": "GET /api/v1/models/accuracy",
    "ListSample": "GET /api/v1/models/sample",
    "ListLabels": "GET /api/v1/models/labels",
    "ListModels": "GET /api/v1/models",
    "Reanalyse": "POST /api/v1/operations/reanalyse",
    "Prune": "POST /api/v1/operations/prune",
}
_MAX_BODY_BYTES = 100_000
_ALIASES = {
    "site": "scope.site",
    "inspection": "scope.inspection",
    "page_size": "page.size",
    "page_token": "page.token",
}
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
# A response whose only field has one of these names is sent as that file.
_MEDIA_TYPES = {"jpeg": "image/jpeg", "png": "image/png"}


def json_routes(rpcs: Iterable[Rpc]) -> APIRouter:
    router = APIRouter()
    for rpc in rpcs:
        for call in rpc.contract.methods:
            if call.name in _ROUTES:
                method, path = _ROUTES[call.name].split()
                endpoint = _endpoint(getattr(rpc.servicer, call.name), call.input_type)
                router.add_api_route(path, endpoint, methods=[method], name=call.name)
    return router


def parse_request(schema: Descriptor, texts: Iterable[tuple[str, str]], document: Any = None) -> Any:
    """Build a request from the names and texts of a query or a form, on top of a JSON body if any.

    A nested field is named as in `cell.row`. An empty text leaves its field unset.
    """
    fields = {} if document is None else document
    if not isinstance(fields, dict):
        raise InputError("The body is no JSON object. Send the request's fields as one.")
    for name, text in texts:
        if text:
            path = name if name in schema.fields_by_name else _ALIASES.get(name, name)
            _set_field(fields, schema, path, text)
    try:
        return json_format.ParseDict(fields, GetMessageClass(schema)(), max_recursion_depth=10)
    except (json_format.ParseError, TypeError, ValueError) as error:
        raise InputError(f"The request is malformed: {str(error).partition(chr(10))[0][:300]}") from None


def _endpoint(call: Callable[..., Message], schema: Descriptor) -> Callable[[Request], Awaitable[Response]]:
    async def answer(request: Request) -> Response:
        texts = [*request.query_params.multi_items(), *request.path_params.items()]
        message = parse_request(schema, texts, None if request.method == "GET" else await _json_body(request))
        return await run_in_threadpool(lambda: _response(call(message, None)))

    return answer


def _set_field(fields: Any, schema: Descriptor, path: str, text: str) -> None:
    name, _, rest = path.partition(".")
    field = schema.fields_by_name.get(name)
    if field is None or bool(rest) != bool(field.message_type) or not isinstance(fields, dict):
        raise InputError(f"{path[:60]!r} is no parameter. These are: {', '.join(schema.fields_by_name)}.")
    if field.message_type:
        _set_field(fields.setdefault(name, {}), field.message_type, rest, text)
    elif field.is_repeated:
        earlier = fields.get(name)
        fields[name] = [*(earlier if isinstance(earlier, list) else ()), text]
    else:
        fields[name] = _BOOLEANS.get(text.lower(), text) if field.type == FieldDescriptor.TYPE_BOOL else text


async def _json_body(request: Request) -> Any:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MAX_BODY_BYTES:
            raise LimitError(f"The request is past the limit of {_MAX_BODY_BYTES:,} bytes. Shorten it.")
    try:
        return json.loads(body or "{}")
    except (ValueError, RecursionError):
        raise InputError("The body is no JSON. Send the request's fields as one JSON object.") from None


def _response(message: Message) -> Response:
    first, *others = message.DESCRIPTOR.fields or [None]
    if first and not others and first.name in _MEDIA_TYPES:
        headers = {"Cache-Control": "private, max-age=60"}
        return Response(getattr(message, first.name), media_type=_MEDIA_TYPES[first.name], headers=headers)
    return JSONResponse(message_to_dict(message))
