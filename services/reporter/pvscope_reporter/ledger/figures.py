"""An entry's power and losses, and the sums of them, as the contracts state them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pvscope.contracts.messages import optional_field
from pvscope.plant import Economics, Plant
from pvscope.v1.power_pb2 import ModulePower
from pvscope.v1.reporter_pb2 import Finding, LossSummary
from pvscope_reporter.ledger.entries import Entry
from pvscope_reporter.ledger.money import Amount, loss_of, payback_years


def add_power(finding: Finding, power: ModulePower) -> None:
    finding.MergeFrom(
        Finding(
            relative_power=power.relative_power,
            relative_power_interval=power.interval,
            series_resistance_ohm=optional_field(power, "series_resistance_ohm"),
            power_basis="estimated" if finding.kind == "el" else "modelled",
            curve=power.curve,
        )
    )
    if len(power.cell_loss_shares) == finding.rows * finding.cols:
        for cell in finding.defective_cells:
            cell.loss_share = power.cell_loss_shares[cell.row * finding.cols + cell.col]


def add_costs(finding: Finding, entry: Entry, economics: Economics) -> None:
    loss = entry.loss
    fields = _stated("loss_w", loss.watts, 1) | _stated("yearly_loss_kwh", loss.yearly_kwh, 1)
    fields |= _stated("yearly_loss_money", loss.yearly_money, 2)
    yearly_money = loss.yearly_money.likely if loss.yearly_money else 0.0
    if entry.mismatch_w is not None:
        fields["mismatch_loss_w"] = round(entry.mismatch_w, 1)
        if mismatch := loss_of(Amount(*[entry.mismatch_w] * 3), economics).yearly_money:
            fields["yearly_mismatch_money"] = round(mismatch.likely, 2)
            yearly_money += mismatch.likely
    if loss.yearly_money:
        priced = (each.name for each in finding.patterns if each.name in economics.repair_costs)
        cost = economics.repair_cost(next(priced, finding.label))
        years = payback_years(cost, yearly_money)
        fields |= {
            "currency": economics.currency,
            "repair_cost": cost,
            "payback_years": years and round(years, 1),
        }
    finding.MergeFrom(Finding(**fields))


def loss_summary(counted: Sequence[Entry]) -> LossSummary:
    losses = [entry.loss for entry in counted]
    mismatch = [entry.mismatch_w for entry in counted if entry.mismatch_w is not None]
    money: dict[str, float] = defaultdict(float)
    for entry, loss in zip(counted, losses, strict=True):
        if entry.plant and loss.yearly_money:
            money[entry.plant.economics.currency] += loss.yearly_money.likely
    return LossSummary(
        findings=len(counted),
        modules_lost=round(sum(entry.relative_loss.likely for entry in counted), 3),
        mismatch_loss_w=round(sum(mismatch), 1) if mismatch else None,
        yearly_loss_money={currency: round(amount, 2) for currency, amount in money.items()},
        **_stated("loss_w", _total(loss.watts for loss in losses), 1),
        **_stated("yearly_loss_kwh", _total(loss.yearly_kwh for loss in losses), 1),
    )


def plant_assumptions(plant: Plant | None) -> Iterator[str]:
    if plant is None:
        yield (
            "Without a plant file, a loss is a share of the module's nameplate. "
            "Add `--plant FILE` for watts, kWh and money; `pvscope plant example` prints one."
        )
        return
    yearly_yield, tariff = plant.economics.yearly_yield_kwh_per_kwp, plant.economics.tariff_per_kwh
    if not (plant.default_type.rated_power_w or plant.default_type.cec_name):
        yield "The plant file gives no rated power of a module, so there are no watts, kWh or money."
    elif yearly_yield is None:
        yield "The plant file gives no yearly yield, so there are no kWh and no money."
    else:
        yield f"A kWp yields {yearly_yield:,g} kWh a year, and a fault costs the same share in all weather."
        if tariff is None:
            yield "The plant file gives no tariff, so there is no money."
        else:
            yield f"A kWh is worth {tariff:g} {plant.economics.currency}".strip() + ", with no discounting."
    if plant.modules:
        yield "Each string has a tracker of its own, and its modules without a finding are sound."


def _total(amounts: Iterable[Amount | None]) -> Amount | None:
    known = [each for each in amounts if each]
    return Amount(*map(sum, zip(*known, strict=True))) if known else None


def _stated(field: str, amount: Amount | None, digits: int) -> dict[str, Any]:
    if amount is None:
        return {}
    likely, *span = (round(figure, digits) for figure in amount)
    return {field: likely, f"{field}_range": span}
