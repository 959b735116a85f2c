"""pvscope's failures as HTTP answers."""

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from pvscope.errors import (
    BusyError,
    ForbiddenError,
    InputError,
    LimitError,
    NotFoundError,
    OutageError,
    PvscopeError,
    UnauthenticatedError,
)

# A class stands before its base.
_STATUS_CODES: dict[type[PvscopeError], int] = {
    LimitError: 413,
    InputError: 400,
    UnauthenticatedError: 401,
    ForbiddenError: 403,
    NotFoundError: 404,
    BusyError: 429,
    OutageError: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}


def http_status_of(error: Exception) -> int:
    return next((code for error_type, code in _STATUS_CODES.items() if isinstance(error, error_type)), 500)


def explained(request: Request, error: Exception) -> Response:
    status = http_status_of(error)
    return JSONResponse({"error": str(error)}, status, _HEADERS.get(status))
