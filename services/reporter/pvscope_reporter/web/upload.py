"""The upload page. Its script sends a plan's groups one by one; without the script, all come in one form."""

import tempfile
from collections.abc import AsyncIterator, Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Request, Response
from starlette.datastructures import FormData, UploadFile

from pvscope.contracts.messages import message_to_dict
from pvscope.errors import InputError, LimitError
from pvscope.plant import parse_plant
from pvscope.storage.outcomes import REJECTED, fetch_outcome
from pvscope.uploads.parts import check_size
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.storage import queries
from pvscope_reporter.storage.paging import MAX_PAGE_SIZE
from pvscope_reporter.web.pages import address, in_view, page_router, render
from pvscope_reporter.web.upload_batch import Sender, plan
from pvscope_reporter.web.upload_form import files_of, form_within, listed_paths, texts_of
from pvscope_reporter.web.upload_options import shared_header


def routes(app: AppContext) -> APIRouter:
    async def received(request: Request) -> AsyncIterator[FormData]:
        form = await form_within(request, app.settings.max_upload_mb)
        try:
            yield form
        finally:
            await form.close()

    router, pages = APIRouter(), page_router()

    @pages.get("/upload")
    def page(request: Request, site: str = "", inspection: str = "") -> Response:
        today = datetime.now().astimezone().date().isoformat()
        view, most_bytes = in_view(app, site, inspection), int(app.settings.max_upload_mb * 1e6)
        return render(request, "upload.html", view, today=today, most_bytes=most_bytes)

    @pages.post("/upload")
    def all_at_once(request: Request, form: Annotated[FormData, Depends(received)]) -> Response:
        header, remarks = _prepared(app, form)
        files = files_of(form, "files")
        if not files:
            raise InputError("No file is chosen. Choose files, or a folder.")
        planned = plan(list(files))
        groups = ({path: files[path] for path in group} for group in planned.groups)
        sent = [each for group in groups for each in _sent(app, header, planned.base, group)]
        view = in_view(app, header.site, header.inspection)
        return render(request, "uploaded.html", view, sent=sent, skipped=planned.passed_over, remarks=remarks)

    @router.post("/upload/plan")
    def begin(form: Annotated[FormData, Depends(received)]) -> dict[str, Any]:
        header, remarks = _prepared(app, form)
        query = address("", site=header.site, inspection=header.inspection)
        planned = plan(listed_paths(form))
        return vars(planned) | {"plant_key": header.plant_key, "remarks": remarks, "query": query}

    @router.post("/upload/group")
    def one_group(form: Annotated[FormData, Depends(received)]) -> list[dict[str, Any]]:
        # The paths come as fields, since a browser respells some characters in a file's own name.
        texts, parts = texts_of(form), zip(form.getlist("paths"), form.getlist("files"), strict=False)
        files = {path: file for path, file in parts if isinstance(path, str) and not isinstance(file, str)}
        too_large = _why_too_large(texts.get("whole_bytes", ""), app.settings.max_upload_mb)
        return list(_sent(app, shared_header(texts), texts.get("base", ""), files, too_large))

    @router.post("/upload/outcomes")
    def outcomes(receipts: Annotated[list[str], Body(max_length=MAX_PAGE_SIZE)]) -> list[Any]:
        return [message_to_dict(fetch_outcome(app.store, receipt)) for receipt in receipts]

    router.include_router(pages)
    return router


def _prepared(app: AppContext, form: FormData) -> tuple[UploadHeader, tuple[str, ...]]:
    """Checks the options and stores the plant file, before any other file is sent."""
    header, ingest = shared_header(texts_of(form)), app.peers.client("ingest")
    for name, file in files_of(form, "plant").items():
        most_mb = app.settings.max_table_mb
        try:
            plant = parse_plant(file.file.read(int(most_mb * 1e6) + 1), most_mb)
        except InputError as fault:
            raise type(fault)(f"{name}: {fault}") from None
        header.plant_key = ingest.store_plant(plant.to_json())
        return header, plant.remarks
    if form.get("keep_plant"):
        with app.database.snapshot() as connection:
            latest_first, _ = queries.list_overviews(connection, Scope(site=header.site)).page(
                MAX_PAGE_SIZE, ""
            )
        own_first = sorted(latest_first, key=lambda each: each.inspection != header.inspection)
        header.plant_key = next((each.plant_key for each in own_first if each.plant_key), "")
    return header, ()


def _sent(
    app: AppContext, header: UploadHeader, base: str, files: dict[str, UploadFile], read_error: str = ""
) -> Iterator[dict[str, Any]]:
    """What became of each file or pair: "passed_over", "rejected" or "pending"."""
    with tempfile.TemporaryDirectory(prefix="pvscope-upload-") as scratch:
        sender = Sender(app.peers.client("ingest"), header, base, Path(scratch))
        for path, file in files.items():
            if not sender.add(path, file.file, app.settings.max_table_mb):
                yield {"paths": [path], "status": "passed_over", "reason": "", "receipts": []}
        for paths, answer in sender.send(read_error):
            status = answer.outcome.status
            receipts = [] if status == REJECTED else list(answer.receipts)
            yield {"paths": paths, "status": status, "reason": answer.outcome.reason, "receipts": receipts}


def _why_too_large(whole_bytes: str, max_upload_mb: float) -> str:
    """Of a file that is past the limit, the script sends only the start, which tells whether it counts."""
    try:
        check_size(int(whole_bytes[:20]) if whole_bytes.isdecimal() else 0, max_upload_mb)
    except LimitError as limit:
        return str(limit)
    return ""
