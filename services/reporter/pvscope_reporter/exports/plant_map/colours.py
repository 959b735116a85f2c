"""What a shape's colour says. Each colour has a sign too, for those who cannot tell it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pvscope.contracts.labels import SEVERITIES
from pvscope.contracts.names import checked_choice
from pvscope.v1.plant_map_pb2 import GetMapResponse, MapShape
from pvscope.wording import NO_BREAK, counted, power
from pvscope_reporter.app.messages import label_title
from pvscope_reporter.exports.wording import percent

SEVERITY, LOSS = "severity", "loss"
COLOURINGS = {SEVERITY: "Severity", LOSS: "Loss"}
INK, WHITE = "#1c2430", "#ffffff"


class Grade(NamedTuple):
    sign: str
    fill: str
    ink: str
    meaning: str


NO_FINDING = Grade("", "#dfe4ea", INK, "No finding")
_UNKNOWN = Grade("?", WHITE, INK, "No figure")
_SEVERITY_COLOURS = {3: ("#b83c00", WHITE), 2: ("#f0e442", INK), 1: ("#56b4e9", INK)}
_SEVERITIES = {n: Grade(str(n), *colours, SEVERITIES[n].title) for n, colours in _SEVERITY_COLOURS.items()}
_LOSS_COLOURS = (("#fde7c2", INK), ("#f7a969", INK), ("#c23f55", WHITE), ("#541352", WHITE))


@dataclass(frozen=True)
class Colouring:
    by: str
    in_watts: bool
    step: float
    has_parts: bool

    @classmethod
    def of(cls, drawn: GetMapResponse, by: str = "") -> "Colouring":
        """Unless told, parts show their loss, since nearly each has some severe finding."""
        placed = [shape for panel in drawn.panels for shape in panel.shapes]
        shapes = placed or drawn.unplaced
        has_parts = any(shape.part for shape in shapes)
        in_watts = any(shape.loss_w for shape in shapes)
        greatest = max((shape.loss_w if in_watts else shape.modules_lost for shape in shapes), default=0)
        by = checked_choice("colour", by, COLOURINGS) if by else LOSS if has_parts and greatest else SEVERITY
        return cls(by, in_watts, _round_above((greatest or 1) / len(_LOSS_COLOURS)), has_parts)

    @property
    def heading(self) -> str:
        if self.by == SEVERITY:
            return "Worst severity" if self.has_parts else "Severity"
        return (
            "Lost power" if self.in_watts else "Loss in modules" if self.has_parts else "Share of power lost"
        )

    def grade(self, shape: MapShape) -> Grade:
        if not shape.findings:
            return NO_FINDING
        if self.by == SEVERITY:
            return _SEVERITIES.get(shape.severity, _UNKNOWN)
        if self.in_watts and not shape.HasField("loss_w"):
            return _UNKNOWN
        loss = shape.loss_w if self.in_watts else shape.modules_lost
        return self._loss_grade(min(max(math.ceil(loss / self.step) - 1, 0), len(_LOSS_COLOURS) - 1))

    def legend(self, drawn: GetMapResponse) -> list[Grade]:
        losses = map(self._loss_grade, reversed(range(len(_LOSS_COLOURS))))
        grades = list(losses if self.by == LOSS else _SEVERITIES.values())
        shapes = (*drawn.unplaced, *(shape for panel in drawn.panels for shape in panel.shapes))
        shown = set(map(self.grade, shapes))
        grades += [each for each in (_UNKNOWN, NO_FINDING) if each in shown]
        if any(panel.modules for panel in drawn.panels):
            # A cluster's findings lie anywhere around it.
            grades.append(NO_FINDING._replace(meaning="Modules") if self.has_parts else NO_FINDING)
        return grades

    def _loss_grade(self, index: int) -> Grade:
        low, high = (self._amount(end * self.step) for end in (index, index + 1))
        is_last = index == len(_LOSS_COLOURS) - 1
        meaning = f"Over {low}" if is_last else f"{low} to {high}" if index else f"Up to {high}"
        return Grade("ABCD"[index], *_LOSS_COLOURS[index], meaning)

    def _amount(self, loss: float) -> str:
        if self.in_watts:
            return power(loss)
        return f"{loss:,.4g}" if self.has_parts else f"{100 * loss:.3g}{NO_BREAK}%"


def description(shape: MapShape) -> str:
    if not shape.findings:
        return f"{shape.name}: no finding"
    facts = [label_title(shape.label) if shape.finding_id else counted(shape.findings, "finding")]
    if shape.severity in SEVERITIES:
        facts.append(f"{'worst ' if shape.part else ''}severity {shape.severity}")
    if shape.loss_w:
        facts.append(f"{power(shape.loss_w)} lost")
    elif shape.modules_lost and shape.finding_id:
        facts.append(f"{percent(shape.modules_lost)} of its power lost")
    return ": ".join(filter(None, (shape.name, ", ".join(facts))))


def _round_above(value: float) -> float:
    unit = 10.0 ** math.floor(math.log10(value))
    return next(each * unit for each in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if each * unit >= value * 0.999)
