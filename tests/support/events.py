"""Events as services would send them."""

import numpy as np

from pvscope.contracts.names import short_hash
from pvscope.v1.capture_pb2 import Capture, Point
from pvscope.v1.el_pb2 import CellVerdict, ElCell, ElModule
from pvscope.v1.events_pb2 import ElAnalysed, IrAnalysed, PowerEstimated
from pvscope.v1.power_pb2 import IvCurve, ModulePower


def capture(name="a.jpg", *, received=1, site="default", inspection="default", kind="el", **fields):
    identity = short_hash(f"{site}/{inspection}/{name}/{fields.get('content_id')}")
    made = Capture(id=identity, kind=kind, site=site, inspection=inspection, name=name, path=name, **fields)
    made.received_at.FromSeconds(received)
    return made


def id_of(events, index=0):
    return f"{events[0].capture.id}-{index}"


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


def estimated(analysis, *relative_powers):
    """Modules whose current is cut to their relative power, and whose diodes carry the rest."""
    event = PowerEstimated(capture=analysis.capture, analysed_at=analysis.analysed_at, model_version="p1")
    for index, power in enumerate(relative_powers):
        curve = IvCurve(
            currents_a=[0, 10 * power, 10 * power + 0.001, 10.002],
            voltages_v=[30, 30, 0, 0],
            healthy_voltages_v=[30] * 4,
        )
        interval = [power - 0.05, power + 0.05]
        event.modules[index].CopyFrom(ModulePower(relative_power=power, interval=interval, curve=curve))
    return event


def thermal(of, *labels, severity=2, delta_t_k=None, camera=""):
    """A frame with a row of modules that have these labels, and with nothing to tie it to another frame."""
    event = IrAnalysed(capture=of, model_version="v1")
    event.analysed_at.FromSeconds(10)
    event.frame.width, event.frame.height, event.frame.conditions.camera = 640, 512, camera
    for at, label in enumerate(labels):
        corners = [Point(x=30 * at + x, y=y) for x, y in ((0, 0), (24, 0), (24, 40), (0, 40))]
        event.frame.modules.add(
            corners=corners, whole=True, label=label, severity=severity, delta_t_k=delta_t_k
        )
    return event


def photo(name, power, *, labels=("crack",), quality=0, **fields):
    seen = module(*labels)
    seen.shot_quality = quality
    analysis = analysed(capture(name, **fields), seen)
    return analysis, estimated(analysis, power)


def frame(name, label, power, **fields):
    analysis = thermal(capture(name, kind="ir", **fields), label)
    return analysis, estimated(analysis, power)


def overlapping(number, label, at=10):
    """One of several frames of the same five modules, of which the middle one has this label."""
    labels = ["no_anomaly"] * 2
    event = thermal(capture(f"f{number}.jpg", kind="ir"), *labels, label, *labels, camera="c")
    random = np.random.default_rng(1)
    event.geometry.landmark_points.extend(
        (random.uniform(50, 450, (200, 2)) + np.array([0, 5 * number])).ravel()
    )
    event.geometry.landmark_descriptors = random.integers(0, 256, (200, 32), dtype=np.uint8).tobytes()
    for seen in event.frame.modules:
        seen.confidence = 0.9
        for corner in seen.corners:
            corner.x, corner.y = corner.x + 200, corner.y + 200 + 5 * number
    event.frame.conditions.taken_at = f"2026-01-01T10:00:0{number}"
    event.analysed_at.FromSeconds(at)
    return event
