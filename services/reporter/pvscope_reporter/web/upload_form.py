"""Reads the upload page's form, within the limit on an upload."""

import json
from contextlib import suppress

from fastapi import Request
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Message

from pvscope.errors import InputError, LimitError

_MOST_FILES_A_FORM, _MOST_FIELDS = 1000, 50
_ROOM_FOR_FIELDS_BYTES = 10**6
_MAX_LISTING_BYTES = 50 * 10**6


async def form_within(request: Request, max_upload_mb: float) -> FormData:
    """Its files are spooled to disk."""
    count = 0

    async def counted() -> Message:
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
        return await Request(request.scope, counted).form(
            max_files=_MOST_FILES_A_FORM, max_fields=_MOST_FIELDS
        )
    except HTTPException as fault:
        raise InputError(f"The form cannot be read. {fault.detail} Send it again, with less in it.") from None
    except ClientDisconnect:
        raise InputError("The upload broke off. Send it again.") from None


def texts_of(form: FormData) -> dict[str, str]:
    return {name: value for name, value in form.items() if isinstance(value, str)}


def files_of(form: FormData, field: str) -> dict[str, UploadFile]:
    return {
        each.filename: each for each in form.getlist(field) if not isinstance(each, str) and each.filename
    }


def listed_paths(form: FormData) -> list[str]:
    for listing in files_of(form, "listing").values():
        with suppress(ValueError, RecursionError):
            paths = json.loads(listing.file.read(_MAX_LISTING_BYTES))
            if isinstance(paths, list) and all(isinstance(path, str) and path.encode() for path in paths):
                return paths
    raise InputError("The list of files cannot be read, or is too long. Choose a smaller folder.")
