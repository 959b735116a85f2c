"""The thermal workbench: trying hot-spot settings on one frame, and applying them to a whole inspection."""

import math
from typing import Any

from pvscope.contracts.events import Envelope
from pvscope.contracts.messages import message_to_dict
from pvscope.errors import InputError, NotFoundError
from pvscope.uploads.ir_options import checked_ir_options
from pvscope.v1.events_pb2 import IrCaptured
from pvscope.v1.ir_pb2 import FindSpotsRequest, IrOptions, ReadPixelsRequest, SpotSettings, SweepSpotsRequest
from pvscope.v1.workbench_pb2 import ApplySpotsRequest, ApplySpotsResponse
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.storage.frames import list_frame_events, read_frame_event

_FrameRequest = ReadPixelsRequest | FindSpotsRequest | SweepSpotsRequest


def examine_frame(
    app: AppContext, request_type: type[_FrameRequest], capture_id: str, settings: SpotSettings | None = None
) -> Any:
    """Ask ir-hotspot about a stored frame, with its own options and any `settings`. Nothing is stored."""
    with app.database.snapshot() as connection:
        event = read_frame_event(connection, capture_id)
    if (picture := _original(app, event)) is None:
        raise NotFoundError("This frame's original is no longer stored. Upload the file again to work on it.")
    options = event.options
    if settings is not None:
        _check_settings(settings)
        options = with_settings(options, settings)
    return app.peers.client("ir-hotspot").call(request_type(picture=picture, options=options))


def apply_settings(app: AppContext, request: ApplySpotsRequest) -> ApplySpotsResponse:
    """Send one page of an inspection's frames to be analysed again with other hot-spot settings."""
    if not (request.scope.site and request.scope.inspection):
        raise InputError("Settings apply to one inspection. Name both its site and the inspection.")
    _check_settings(request.settings)
    with app.database.snapshot() as connection:
        listing = list_frame_events(connection, request.scope)
        events, token = listing.page(request.page.size, request.page.token)
    response = ApplySpotsResponse(next_page_token=token)
    for event in events:
        if _original(app, event) is None:
            response.frames_gone += 1
            continue
        options = with_settings(event.options, request.settings)
        app.publish(Envelope.of(IrCaptured(capture=event.capture, options=options)))
        response.frames_sent += 1
    return response


def with_settings(options: IrOptions, settings: SpotSettings) -> IrOptions:
    """Return a copy of a frame's options, in which the hot-spot settings replace those of the same names."""
    kept = {field.name: value for field, value in options.ListFields()}
    return IrOptions(**kept | message_to_dict(settings))


def _check_settings(settings: SpotSettings) -> None:
    """Refuse bad settings here, since a refusal of the events that carry them would reach nobody."""
    checked_ir_options(with_settings(IrOptions(), settings))
    if settings.threshold <= 0:
        raise InputError("The settings have no threshold. Give a z-score above 0, such as 2.7.")
    if settings.least_area > (settings.greatest_area if settings.HasField("greatest_area") else math.inf):
        raise InputError("The smallest hot spot would be larger than the largest. Lower least_area.")


def _original(app: AppContext, event: IrCaptured) -> bytes | None:
    try:
        return app.store.get(key) if (key := event.capture.object_key) else None
    except NotFoundError:
        return None
