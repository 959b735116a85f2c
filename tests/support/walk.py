"""Every gRPC call and HTTP route, found by introspection, and how to ask each about a site's things."""

import io
import json
import re
import zipfile
from typing import NamedTuple

import grpc
from fastapi.routing import iter_route_contexts
from google.protobuf import descriptor_pool, json_format
from google.protobuf.message_factory import GetMessageClass
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from pypdf import PdfReader

from pvscope.runtime.http_server import create_app
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope_cli.wiring import SERVICES, builder

ROW = {"timestamp": "2024-07-01T12:00:00", "poa_global": 800, "temp_air": 20}

_REFUSALS = {"UNAUTHENTICATED": 401, "PERMISSION_DENIED": 403, "NOT_FOUND": 404}
_FAULTS = {"INTERNAL": 500, "UNKNOWN": 500, "UNAVAILABLE": 503, "DEADLINE_EXCEEDED": 504}
_CHANGES = {
    "action": "confirm",
    "comment": "changed",
    "order": {"client": "changed"},
    "settings": {"threshold": 4, "least_area": 9},
    "version": "default",
    "rows": [ROW],
}


class Answer(NamedTuple):
    status: int
    content: bytes
    is_page: bool = False


def fields_for(kind, about):
    """Fills each field that `about` or a usual change has a value for."""
    place = {"site": about["site"], "inspection": about["inspection"]}
    header = place | {"name": "changed.png", "read_error": "changed"}
    known = _CHANGES | about | {"id": about["finding_id"], "scope": place}
    own = {
        "UploadRequest": {"header": header},
        "AddReviewRequest": {"capture_id": ""},
        "GetPictureRequest": {"name": about["picture_name"]},
        "ExportFileRequest": {"name": "report.json"},
        "ListRollupsRequest": {"level": "inverter"},
        "ListSampleRequest": {"kind": "ir"},
    }
    known |= own.get(kind.name, {})
    return {name: value for name, value in known.items() if value and name in kind.fields_by_name}


class Call:
    def __init__(self, method):
        self.method, self.name = method, f"{method.containing_service.name}/{method.name}"

    def request(self, about):
        return fields_for(self.method.input_type, about)

    def send(self, visitor, request):
        message = json_format.ParseDict(request, GetMessageClass(self.method.input_type)())
        # On the wire, every call is a stream each way.
        send = visitor.channel.stream_stream(
            f"/{self.method.containing_service.full_name}/{self.method.name}"
        )
        answers = send(iter([message.SerializeToString()]), timeout=120)
        try:
            return Answer(200, next(answers, b"") if self.name == "Health/Watch" else b"".join(answers))
        except grpc.RpcError as error:
            return Answer((_REFUSALS | _FAULTS).get(error.code().name, 400), error.details().encode())
        finally:
            answers.cancel()


class Route:
    def __init__(self, method, path, call):
        self.method, self.path, self.call, self.name = method, path, call, f"{method} {path}"

    def request(self, about):
        in_path = re.findall(r"{(\w+)}", self.path)
        name = "console.css" if self.path.startswith("/static") else about["picture_name"]
        known = about | {"id": about["finding_id"], "name": name}
        request = {"url": self.path.format(**{each: known[each] or "none" for each in in_path})}
        place = {"site": about["site"], "inspection": about["inspection"]}
        if self.call:
            fields = {name: value for name, value in self.call.request(about).items() if name not in in_path}
            return request | ({"json": fields} if self.method == "POST" else {"params": _flat(fields)})
        if self.method == "GET":
            frame = {"capture": about["capture_id"]} if self.path == "/workbench" else {}
            return request | {"params": {} if self.path.endswith("{file_name}") else place | frame}
        return request | self._body(about, place)

    def _body(self, about, place):
        if self.path == "/api/v1/telemetry":
            return {"params": {"site": about["site"]}, "json": [ROW]}
        if self.path == "/upload/outcomes":
            return {"json": [about["receipt"]]}
        if self.path.startswith("/upload"):
            files = {"files": ("changed.png", "changed"), "listing": ("listing", '["changed.png"]')}
            return {"data": place | {"paths": "changed.png", "keep_plant": "1"}, "files": files}
        if self.path == "/export/order-file":
            return {"params": place, "files": {"file": ("order.yaml", "client: changed")}}
        action = f"confirm {about['finding_id']}" if self.path == "/findings" else "confirm"
        form = {"do": action, "client": "changed", "point.x": "200", "point.y": "200", "labels": "crack"}
        return {"params": place, "data": form}

    def send(self, visitor, request):
        answer = visitor.web.request(self.method, **request)
        return Answer(answer.status_code, answer.content, "html" in answer.headers.get("content-type", ""))


def every_endpoint(channel, scratch):
    reflected = ProtoReflectionDescriptorDatabase(channel)
    pool = descriptor_pool.DescriptorPool(reflected)
    calls = [
        Call(method) for name in reflected.get_services() for method in pool.FindServiceByName(name).methods
    ]
    by_name = {call.method.name: call for call in calls}
    context = ServiceContext(Settings(), FolderStore(scratch), None, scratch)
    services = [builder(name)(context) for name in SERVICES]
    routes = create_app([service.routes() for service in services if service.routes]).routes
    return calls + [
        Route(method, route.path, by_name.get(route.name))
        for route in iter_route_contexts(routes)
        for method in route.methods
    ]


def attempts(endpoint, abouts):
    """The different requests that it has for these."""
    return list({json.dumps(request): request for request in map(endpoint.request, abouts)}.values())


def text_of(content):
    if content.startswith(b"%PDF"):
        return " ".join(page.extract_text() for page in PdfReader(io.BytesIO(content)).pages)
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            content = b"".join(map(archive.read, archive.namelist()))
    return content.decode(errors="replace")


def _flat(fields, prefix=""):
    flat = {}
    for name, value in fields.items():
        flat |= _flat(value, f"{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat
