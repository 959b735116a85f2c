"""The upload page, and the parsing of its form, whose options are those of `pvscope submit`.

The page's script first posts the list of paths and gets a plan. It then posts the plan's groups one by one,
and polls for their outcomes. Without the script, all files arrive in one form.
"""

import json
import re
import tempfile
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Request, Response
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Message

from pvscope.access.rights import authorised_site
from pvscope.contracts.messages import message_to_dict
from pvscope.contracts.names import DEFAULT_NAME, MAX_LABEL, MAX_TEXT, checked_text
from pvscope.errors import InputError, LimitError
from pvscope.plant import parse_plant
from pvscope.storage.outcomes import REJECTED, fetch_outcome
from pvscope.telemetry.options import ReadOptions
from pvscope.uploads.ir_options import ir_options
from pvscope.uploads.options import checked_kind, grid_hints, to_table_options
from pvscope.uploads.parts import check_size
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.storage import queries
from pvscope_reporter.storage.paging import MAX_PAGE_SIZE
from pvscope_reporter.web.pages import address, page_router, page_scope, render
from pvscope_reporter.web.upload_batch import GroupSender, plan_upload

_MAX_FILES, _MAX_FIELDS = 1000, 50
_ROOM_FOR_FIELDS_BYTES = 10**6
_MAX_LISTING_BYTES = 50 * 10**6

_THERMAL_FIELDS = ("irradiance_w_m2", "wind_m_s", "emissivity")
_TABLE_FIELDS = ("date_order", "timezone", "stamps", "decimal", "encoding", "sheet")


def upload_routes(app: AppContext) -> APIRouter:
    async def parsed_form(request: Request) -> AsyncIterator[FormData]:
        form = await _read_form(request, app.settings.max_upload_mb)
        try:
            yield form
        finally:
            await form.close()

    router, pages = APIRouter(), page_router()

    @pages.get("/upload")
    def page(request: Request, site: str = "", inspection: str = "") -> Response:
        today = datetime.now().astimezone().date().isoformat()
        view, max_bytes = page_scope(app, site, inspection), int(app.settings.max_upload_mb * 1e6)
        return render(request, "upload.html", view, today=today, max_bytes=max_bytes)

    @pages.post("/upload")
    def all_at_once(request: Request, form: Annotated[FormData, Depends(parsed_form)]) -> Response:
        header, remarks = _prepare_upload(app, form)
        files = _file_fields(form, "files")
        if not files:
            raise InputError("No file is chosen. Choose files, or a folder.")
        planned = plan_upload(list(files))
        groups = ({path: files[path] for path in group} for group in planned.groups)
        sent = [each for group in groups for each in _send_group(app, header, planned.base, group)]
        view = page_scope(app, header.site, header.inspection)
        return render(request, "uploaded.html", view, sent=sent, skipped=planned.passed_over, remarks=remarks)

    @router.post("/upload/plan")
    def make_plan(form: Annotated[FormData, Depends(parsed_form)]) -> dict[str, Any]:
        header, remarks = _prepare_upload(app, form)
        query = address("", site=header.site, inspection=header.inspection)
        planned = plan_upload(_listed_paths(form))
        return vars(planned) | {"plant_key": header.plant_key, "remarks": remarks, "query": query}

    @router.post("/upload/group")
    def one_group(form: Annotated[FormData, Depends(parsed_form)]) -> list[dict[str, Any]]:
        # The paths come as separate fields, since a browser escapes some characters in a file's name.
        texts, parts = _text_fields(form), zip(form.getlist("paths"), form.getlist("files"), strict=False)
        files = {path: file for path, file in parts if isinstance(path, str) and not isinstance(file, str)}
        too_large = _why_too_large(texts.get("whole_bytes", ""), app.settings.max_upload_mb)
        return list(_send_group(app, shared_header(texts), texts.get("base", ""), files, too_large))

    @router.post("/upload/outcomes")
    def outcomes(receipts: Annotated[list[str], Body(max_length=MAX_PAGE_SIZE)]) -> list[Any]:
        return [message_to_dict(fetch_outcome(app.store, receipt)) for receipt in receipts]

    router.include_router(pages)
    return router


def shared_header(form: Mapping[str, str]) -> UploadHeader:
    """Validate the form's options, and return the part of the header that all of its files share."""

    def text(name: str, max_length: int = MAX_TEXT) -> str:
        return checked_text(name, form.get(name, "").strip(), max_length)

    site, kind = authorised_site(form.get("site", "")), checked_kind(text("kind"))
    table = ReadOptions(
        columns=_parse_pairs("columns", text("columns")),
        units=_parse_pairs("units", text("units")),
        interval=_parse_number("interval", text("interval")) or 0,
        **{name: text(name) for name in _TABLE_FIELDS},
    )
    return UploadHeader(
        site=site,
        inspection=text("inspection", MAX_LABEL) or DEFAULT_NAME,
        kind=kind,
        module=text("module", MAX_LABEL),
        note=text("note"),
        plant_key=text("plant_key"),
        hints=_parse_hints(text("layout"), text("corners")),
        ir_options=ir_options(**{name: _parse_number(name, text(name)) for name in _THERMAL_FIELDS}),
        table_options=to_table_options(table),
    )


def _prepare_upload(app: AppContext, form: FormData) -> tuple[UploadHeader, tuple[str, ...]]:
    """Validate the options, and store or reuse a plant file. Return the header and the plant's remarks."""
    header, ingest = shared_header(_text_fields(form)), app.peers.client("ingest")
    for name, file in _file_fields(form, "plant").items():
        max_mb = app.settings.max_table_mb
        try:
            plant = parse_plant(file.file.read(int(max_mb * 1e6) + 1), max_mb)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None
        header.plant_key = ingest.store_plant(plant.to_json())
        return header, plant.remarks
    if form.get("keep_plant"):
        with app.database.snapshot() as connection:
            overviews = queries.list_overviews(connection, Scope(site=header.site))
            latest_first, _ = overviews.page(MAX_PAGE_SIZE, "")
        own_first = sorted(latest_first, key=lambda each: each.inspection != header.inspection)
        header.plant_key = next((each.plant_key for each in own_first if each.plant_key), "")
    return header, ()


def _send_group(
    app: AppContext, header: UploadHeader, base: str, files: dict[str, UploadFile], read_error: str = ""
) -> Iterator[dict[str, Any]]:
    """Send files to ingest, and yield the status of each: "passed_over", "rejected" or "pending"."""
    with tempfile.TemporaryDirectory(prefix="pvscope-upload-") as scratch:
        sender = GroupSender(app.peers.client("ingest"), header, base, Path(scratch))
        for path, file in files.items():
            if not sender.add(path, file.file, app.settings.max_table_mb):
                yield {"paths": [path], "status": "passed_over", "reason": "", "receipts": []}
        for paths, response in sender.send(read_error):
            status = response.outcome.status
            receipts = [] if status == REJECTED else list(response.receipts)
            yield {"paths": paths, "status": status, "reason": response.outcome.reason, "receipts": receipts}


def _why_too_large(whole_bytes: str, max_upload_mb: float) -> str:
    """Return the error for a file over the limit, or "".

    The script sends only the start of such a file, which is enough to tell whether it is an input at all.
    """
    try:
        check_size(int(whole_bytes[:20]) if whole_bytes.isdecimal() else 0, max_upload_mb)
    except LimitError as limit:
        return str(limit)
    return ""


async def _read_form(request: Request, max_upload_mb: float) -> FormData:
    """Parse the form, spooling its files to disk, and stop as soon as it exceeds the limit."""
    count = 0

    async def receive_within_limit() -> Message:
        nonlocal count
        message = await request.receive()
        count += len(message.get("body", b""))
        if count > max_upload_mb * 1e6 + _ROOM_FOR_FIELDS_BYTES:
            raise LimitError(
                f"The upload is past the limit of {max_upload_mb:g} MB. Send less at a time, "
                "or raise PVSCOPE_MAX_UPLOAD_MB."
            )
        return message

    try:
        return await Request(request.scope, receive_within_limit).form(
            max_files=_MAX_FILES, max_fields=_MAX_FIELDS
        )
    except HTTPException as error:
        raise InputError(f"The form cannot be read. {error.detail} Send it again, with less in it.") from None
    except ClientDisconnect:
        raise InputError("The upload broke off. Send it again.") from None


def _text_fields(form: FormData) -> dict[str, str]:
    return {name: value for name, value in form.items() if isinstance(value, str)}


def _file_fields(form: FormData, field: str) -> dict[str, UploadFile]:
    return {
        each.filename: each for each in form.getlist(field) if not isinstance(each, str) and each.filename
    }


def _listed_paths(form: FormData) -> list[str]:
    for listing in _file_fields(form, "listing").values():
        with suppress(ValueError, RecursionError):
            paths = json.loads(listing.file.read(_MAX_LISTING_BYTES))
            if isinstance(paths, list) and all(isinstance(path, str) and path.encode() for path in paths):
                return paths
    raise InputError("The list of files cannot be read, or is too long. Choose a smaller folder.")


def _parse_number(field: str, text: str) -> float | None:
    try:
        return float(text) if text else None
    except ValueError:
        raise InputError(f"{text[:40]!r} is no number. Correct the {field}.") from None


def _parse_pairs(field: str, text: str) -> dict[str, str]:
    lines = [line.partition("=") for line in text.splitlines() if line.strip()]
    if wrong := [name for name, sign, _ in lines if not sign]:
        raise InputError(f"Of the {field}, {wrong[0][:60]!r} cannot be read. Write NAME=VALUE on each line.")
    return {name.strip(): value.strip() for name, _, value in lines}


def _parse_hints(layout: str, corners: str) -> GridHints:
    cells = re.fullmatch(r"(\d{1,4})\s*[xX×*,]\s*(\d{1,4})", layout)
    if layout and not cells:
        raise InputError(f"{layout[:40]!r} is no layout. Write rows and columns, such as 6x10.")
    numbers = [_parse_number("corners", part) or 0.0 for part in re.split(r"[\s,;()\[\]]+", corners) if part]
    if len(numbers) not in (0, 8):
        raise InputError("The corners are eight numbers, such as 120,80 2300,95 2310,1400 110,1390.")
    return grid_hints(
        (int(cells[1]), int(cells[2])) if cells else None, list(zip(numbers[::2], numbers[1::2], strict=True))
    )
