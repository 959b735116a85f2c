"""Events as services would send them."""

import hashlib

from pvscope.v1.capture_pb2 import Capture, Point
from pvscope.v1.el_pb2 import CellVerdict, ElCell, ElModule
from pvscope.v1.events_pb2 import ElAnalysed


def capture(name="a.jpg", *, received=1, site="default", **fields):
    identity = hashlib.sha256(f"{site}/{name}".encode()).hexdigest()[:32]
    made = Capture(id=identity, kind="el", site=site, inspection="default", name=name, path=name, **fields)
    made.received_at.FromSeconds(received)
    return made


def module(*labels):
    """Two by three cells, of which the first have these labels at a probability of 0.9."""
    verdicts = [CellVerdict(defect_probability=0.9, labels=[label]) for label in labels]
    verdicts += [CellVerdict(defect_probability=0.1)] * (6 - len(labels))
    return ElModule(
        rows=2,
        cols=3,
        grid=[Point(x=10 * col, y=10 * row) for row in range(3) for col in range(4)],
        cells=[ElCell(row=at // 3, col=at % 3, verdict=verdict) for at, verdict in enumerate(verdicts)],
    )


def analysed(of, *modules, version="v1", at=10):
    event = ElAnalysed(capture=of, model_version=version, modules=modules)
    event.analysed_at.FromSeconds(at)
    return event
