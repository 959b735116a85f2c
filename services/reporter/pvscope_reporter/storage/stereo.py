"""Stereo pairs in the database."""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath

import sqlalchemy as sa

from pvscope.errors import NotFoundError
from pvscope.v1.events_pb2 import StereoEncoded
from pvscope.v1.reporter_pb2 import StereoPair, StereoSummary
from pvscope_reporter.storage.captures import BY_NAME, CaptureFilter, save_as_analysed
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import captures, stereo_pairs

MPO_FOLDER = "stereo"
_ID_DIGITS = 12


def save_pair(connection: sa.Connection, event: StereoEncoded) -> None:
    if event.HasField("right"):
        save_as_analysed(connection, event, capture=event.right)
    if save_as_analysed(connection, event):
        connection.execute(stereo_pairs.delete().filter_by(capture_id=event.capture.id))
        message = event.SerializeToString(deterministic=True)
        connection.execute(stereo_pairs.insert(), {"capture_id": event.capture.id, "message": message})


def pair_of(event: StereoEncoded) -> StereoPair:
    """Describe a pair for a report, with the path under which its MPO file is given out."""
    capture, figures = event.capture, event.figures
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", str(PurePosixPath(capture.name).with_suffix("")))[-60:]
    return StereoPair(
        capture_id=capture.id,
        site=capture.site,
        inspection=capture.inspection,
        name=capture.name,
        right_name=event.right.name,
        figures=figures,
        bytes_saved=figures.reference_bytes - figures.encoded_bytes,
        mpo=f"{MPO_FOLDER}/{stem}-{capture.id[:_ID_DIGITS]}.mpo",
    )


class StereoResults:
    def __init__(self, connection: sa.Connection, shown: CaptureFilter) -> None:
        self._connection = connection
        with_captures = stereo_pairs.join(captures, captures.c.id == stereo_pairs.c.capture_id)
        self._query = sa.select(stereo_pairs.c.message).select_from(with_captures)
        self._query = self._query.where(captures.c.kind == "stereo", *shown)

    def encoded(self) -> Listing[StereoEncoded]:
        query = self._query
        return Listing(self._connection, query, BY_NAME, lambda row: StereoEncoded.FromString(row.message))

    def pairs(self) -> Iterator[StereoPair]:
        return map(pair_of, self.encoded())

    def mpo_key(self, file_name: str) -> str:
        """Return the object key of the MPO file that `pair_of` gave this name."""
        if named := re.fullmatch(rf".*-([0-9a-f]{{{_ID_DIGITS}}})\.mpo", file_name):
            # Ids are hexadecimal, so this range holds exactly those that begin with the digits.
            query = self._query.where(captures.c.id >= named[1], captures.c.id < f"{named[1]}g")
            if message := self._connection.scalar(query):
                return StereoEncoded.FromString(message).mpo_key
        raise NotFoundError("There is no such stereo pair. Use the address that report.json gives.")

    def summary(self) -> StereoSummary:
        summary, losses = StereoSummary(), 0.0
        for event in self.encoded():
            summary.pairs += 1
            summary.original_bytes += event.figures.original_bytes
            summary.encoded_bytes += event.figures.encoded_bytes
            summary.reference_bytes += event.figures.reference_bytes
            losses += event.figures.loss_db
        if summary.pairs:
            summary.loss_db = round(losses / summary.pairs, 2)
        return summary
