"""One module in one inspection, with no more of it in memory than ordering and adding up need."""

from dataclasses import dataclass, field

from pvscope.plant import Plant
from pvscope.plant.module_types import ModuleType
from pvscope.v1.capture_pb2 import Capture
from pvscope_reporter.el.stored import SightingHead
from pvscope_reporter.findings import finding_id
from pvscope_reporter.ir.findings import ThermalFinding
from pvscope_reporter.ledger.money import Amount, Loss, loss_of, relative_loss
from pvscope_reporter.ledger.ties import Tie
from pvscope_reporter.power import PowerFigures
from pvscope_reporter.reviews.verdicts import CONFIRMED, HEALTHY, OPEN, Verdict

Order = tuple[float, float, float, bool, float, float, float, str, str, str, str]
ORDER_TYPES: list[type] = [float, float, float, bool, float, float, float, str, str, str, str]


@dataclass(slots=True, eq=False)
class Entry:
    capture: Capture
    module_index: int
    seen: SightingHead | ThermalFinding
    """With its reviews applied."""
    modelled: SightingHead | ThermalFinding
    verdict: Verdict | None
    plant: Plant | None
    tie: Tie
    power: PowerFigures | None
    shots: list[str] = field(default_factory=list)
    counted_in: str = ""
    mismatch_w: float | None = None

    @property
    def id(self) -> str:
        return finding_id(self.capture, self.module_index)

    @property
    def is_el(self) -> bool:
        return isinstance(self.seen, SightingHead)

    @property
    def is_glint(self) -> bool:
        """As the model saw it."""
        return isinstance(self.modelled, ThermalFinding) and self.modelled.glint

    @property
    def is_relabelled_thermal(self) -> bool:
        """Then the power that power-estimator sent is that of another fault, or there is none."""
        if isinstance(self.seen, SightingHead) or isinstance(self.modelled, SightingHead):
            return False
        return self.seen.finding.label != self.modelled.finding.label

    @property
    def module_name(self) -> str:
        is_tied_by_review = self.verdict and self.verdict.module
        return self.tie.name if is_tied_by_review else self.capture.module or self.tie.name

    @property
    def status(self) -> str:
        if self.verdict is None:
            return OPEN if self.seen.is_faulty else HEALTHY
        return self.verdict.status(model_saw_fault=self.modelled.is_faulty, has_fault=self.seen.is_faulty)

    @property
    def is_faulty(self) -> bool:
        return self.status in (OPEN, CONFIRMED)

    @property
    def relative_loss(self) -> Amount:
        power = self.power
        return relative_loss(power.relative_power, power.low, power.high) if power else Amount(0.0, 0.0, 0.0)

    @property
    def module_type(self) -> ModuleType | None:
        if self.plant is None:
            return None
        return self.tie.module.type if self.tie.module else self.plant.default_type

    @property
    def rated_power_w(self) -> float | None:
        if self.power is None or (module_type := self.module_type) is None:
            return None
        return module_type.rated_power_w or self.power.rated_power_w

    @property
    def loss(self) -> Loss:
        if self.plant is None or self.counted_in or not self.is_faulty:
            return Loss()
        return loss_of(self.relative_loss.times(self.rated_power_w), self.plant.economics)

    @property
    def order(self) -> Order:
        """The costliest first. Without costs, thermal ones first, since they may be a matter of safety."""
        loss, capture = self.loss, self.capture
        money, kwh, watts = (
            -each.likely if each else 0.0 for each in (loss.yearly_money, loss.yearly_kwh, loss.watts)
        )
        if isinstance(self.seen, SightingHead):
            rank = -self.relative_loss.likely, -float(self.seen.severity), -self.seen.damage_score
        else:
            rank = (
                -float(self.seen.finding.severity),
                -self.seen.finding.delta_t_k,
                -self.seen.finding.confidence,
            )
        return money, kwh, watts, self.is_el, *rank, capture.site, capture.inspection, capture.name, self.id
