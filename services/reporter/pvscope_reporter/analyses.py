"""One capture with its active analysis, for whoever asks for it by its id."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa

from pvscope.contracts.events import CAPTURE_ID
from pvscope.errors import NotFoundError
from pvscope.v1.capture_pb2 import Capture, FileOutcome
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import IrAnalysed, StereoEncoded
from pvscope.v1.ir_pb2 import IrFrame, IrModule
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.db.captures import read_capture, read_outcome, shown_in
from pvscope_reporter.db.tables import captures, el_sightings, ir_frames, stereo_pairs


@dataclass
class Analysis:
    capture: Capture
    outcome: FileOutcome
    model_version: str
    el_modules: list[ElModule] = field(default_factory=list)
    frame: IrFrame | None = None
    pictures: dict[str, str] = field(default_factory=dict)
    """Keys in the object store, by the names that GetPicture takes."""

    @property
    def modules(self) -> Sequence[ElModule | IrModule]:
        return self.el_modules if self.frame is None else self.frame.modules


def read_analysis(connection: sa.Connection, capture_id: str) -> Analysis:
    """A capture that does not show, or not to this caller, is as one that does not exist."""
    query = captures.select().where(captures.c.id == capture_id, *shown_in(Scope()))
    row = connection.execute(query).first() if CAPTURE_ID.fullmatch(capture_id) else None
    if row is None:
        raise NotFoundError("There is no such file. Use an id that the list of files or findings gives.")
    analysis = Analysis(read_capture(row), read_outcome(row), row.model_version)
    active = {"capture_id": capture_id, "model_version": row.model_version}
    if row.kind == "el":
        in_order = sa.select(el_sightings.c.message).filter_by(**active).order_by(el_sightings.c.module_index)
        _add_photo(analysis, list(map(ElModule.FromString, connection.scalars(in_order))))
    elif frame := row.kind == "ir" and connection.scalar(sa.select(ir_frames.c.message).filter_by(**active)):
        _add_frame(analysis, IrAnalysed.FromString(frame))
    elif pair := connection.scalar(sa.select(stereo_pairs.c.message).filter_by(capture_id=capture_id)):
        _add_pair(analysis, StereoEncoded.FromString(pair))
    analysis.pictures = {name: key for name, key in analysis.pictures.items() if key}
    return analysis


def _add_photo(analysis: Analysis, modules: list[ElModule]) -> None:
    analysis.el_modules = modules
    for index, module in enumerate(modules):
        analysis.pictures |= {f"overlay-{index}": module.overlay_key, f"locator-{index}": module.locator_key}


def _add_frame(analysis: Analysis, event: IrAnalysed) -> None:
    analysis.frame = event.frame
    close_ups = {f"close-up-{index}": key for index, key in sorted(event.close_up_keys.items())}
    analysis.pictures = {"overlay": event.overlay_key} | close_ups


def _add_pair(analysis: Analysis, event: StereoEncoded) -> None:
    analysis.pictures = {
        "side-by-side": event.side_by_side_key,
        "anaglyph": event.anaglyph_key,
        "disparity": event.disparity_key,
    }
