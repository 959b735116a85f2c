"""gRPC calls as JSON over HTTP, with the same fields under the same names."""

import json
from collections.abc import Awaitable, Callable, Iterable, Mapping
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

_MAX_BODY_BYTES = 100_000
_SHORT_NAMES = {
    "site": "scope.site",
    "inspection": "scope.inspection",
    "page_size": "page.size",
    "page_token": "page.token",
}
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
# An answer whose only field has one of these names is sent as that file.
_MEDIA_TYPES = {"jpeg": "image/jpeg", "png": "image/png"}


def json_routes(rpc: Rpc, addresses: Mapping[str, str]) -> APIRouter:
    """`addresses` has a method and a path for each call, as in "GET /api/v1/findings/{id}"."""
    router = APIRouter()
    for name, address in addresses.items():
        method, path = address.split()
        endpoint = _endpoint(getattr(rpc.servicer, name), rpc.contract.methods_by_name[name].input_type)
        router.add_api_route(path, endpoint, methods=[method], name=name)
    return router


def request_from(kind: Descriptor, texts: Iterable[tuple[str, str]], document: Any = None) -> Any:
    """A request from a query or a form. A nested field is named as in `cell.row`. Empty texts are unset."""
    fields = {} if document is None else document
    if not isinstance(fields, dict):
        raise InputError("The body is no JSON object. Send the request's fields as one.")
    for name, text in texts:
        if text:
            _set(fields, kind, name if name in kind.fields_by_name else _SHORT_NAMES.get(name, name), text)
    try:
        return json_format.ParseDict(fields, GetMessageClass(kind)(), max_recursion_depth=10)
    except (json_format.ParseError, TypeError, ValueError) as fault:
        raise InputError(f"The request is malformed: {str(fault).partition(chr(10))[0][:300]}") from None


def _endpoint(call: Callable[..., Message], kind: Descriptor) -> Callable[[Request], Awaitable[Response]]:
    async def answer(request: Request) -> Response:
        texts = [*request.query_params.multi_items(), *request.path_params.items()]
        message = request_from(kind, texts, None if request.method == "GET" else await _document(request))
        return await run_in_threadpool(lambda: _response(call(message, None)))

    return answer


def _set(fields: Any, kind: Descriptor, path: str, text: str) -> None:
    name, _, rest = path.partition(".")
    field = kind.fields_by_name.get(name)
    if field is None or bool(rest) != bool(field.message_type) or not isinstance(fields, dict):
        raise InputError(f"{path[:60]!r} is no parameter. These are: {', '.join(kind.fields_by_name)}.")
    if field.message_type:
        _set(fields.setdefault(name, {}), field.message_type, rest, text)
    elif field.is_repeated:
        earlier = fields.get(name)
        fields[name] = [*(earlier if isinstance(earlier, list) else ()), text]
    else:
        fields[name] = _TRUTHS.get(text.lower(), text) if field.type == FieldDescriptor.TYPE_BOOL else text


async def _document(request: Request) -> Any:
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
