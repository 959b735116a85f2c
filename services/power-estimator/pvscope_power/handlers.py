"""power-estimator's event handlers: the power of each module in a picture, and a site's performance."""

from dataclasses import replace
from typing import Any

import pandas as pd
from prometheus_client import Gauge

from pvscope.contracts.labels import is_fault
from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError, NotFoundError
from pvscope.observability.metrics import register_site_gauge
from pvscope.plant.module_types import ModuleType
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.plants import fetch_plant
from pvscope.telemetry.serialisation import (
    REVISION,
    frame_from_bytes,
    frame_to_bytes,
    put_unless_outdated,
    read_remaining_frames,
    site_folder,
    upsert_days,
)
from pvscope.telemetry.sources import empty_rows
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import ElAnalysed, IrAnalysed, PowerEstimated, ThermalEstimated
from pvscope.v1.power_pb2 import PerformanceStatus
from pvscope_power.circuit import ModulePower
from pvscope_power.datasheet import check_module_type
from pvscope_power.estimator import PowerEstimator
from pvscope_power.messages import performance_message, power_message
from pvscope_power.performance import assess, daily_stats
from pvscope_power.pictures import picture_from_message
from pvscope_power.thermal_losses import thermal_loss

_INDEX_GAUGE = register_site_gauge(
    Gauge("pvscope_performance_index", "Energy of the latest 30 days against the site's normal", ["site"])
)
_ALARMS_GAUGE = register_site_gauge(Gauge("pvscope_performance_alarms", "Alarms that still last", ["site"]))


class PictureHandlers:
    """Answers each analysed EL photo or thermal frame with the power of its modules."""

    def __init__(self, estimator: PowerEstimator, store: ObjectStore) -> None:
        self._estimator = estimator
        self._store = store

    def on_el_analysed(self, event: ElAnalysed) -> list[PowerEstimated]:
        module_type, caveats = self._module_type(event.capture)
        pictures = {
            index: picture_from_message(module, self._store.get(module.light_map_key))
            for index, module in enumerate(event.modules)
            if module.light_map_key  # Events from an earlier release of el-classifier have none.
        }
        powers = {
            index: self._estimator.estimate(picture, module_type) for index, picture in pictures.items()
        }
        return [self._answer(event, powers, caveats)]

    def on_ir_analysed(self, event: IrAnalysed) -> list[PowerEstimated]:
        module_type, caveats = self._module_type(event.capture)
        powers = {
            index: thermal_loss(
                module.label,
                optional_field(module, "delta_t_1000_k") or optional_field(module, "delta_t_k"),
                module_type,
            )
            for index, module in enumerate(event.frame.modules)
            if is_fault(module.label)
        }
        return [self._answer(event, powers, caveats)]

    def _module_type(self, capture: Capture) -> tuple[ModuleType, tuple[str, ...]]:
        """Return the capture's module type from the plant file, and a caveat if that type is unusable."""
        plant = fetch_plant(self._store, capture.plant_key)
        if plant is None:
            return ModuleType(), ()
        module = plant.match_photo(capture.name, capture.path, capture.module).module
        module_type = module.type if module else plant.default_type
        try:
            check_module_type(module_type)
        except InputError as error:
            caveat = f"The plant file's module type was not used, but for its rated power. {error}"
            return ModuleType(rated_power_w=module_type.rated_power_w), (caveat,)
        return module_type, ()

    def _answer(
        self, event: ElAnalysed | IrAnalysed, powers: dict[int, ModulePower], caveats: tuple[str, ...]
    ) -> PowerEstimated:
        return PowerEstimated(
            capture=event.capture,
            model_version=self._estimator.version,
            analysed_at=event.analysed_at,
            modules={
                index: power_message(replace(power, assumptions=caveats + power.assumptions))
                for index, power in powers.items()
            },
        )


def on_thermal_estimated(store: ObjectStore, event: ThermalEstimated) -> list[PowerEstimated]:
    """Update the site's stored daily statistics with the event's rows, and assess its output again."""
    folder = site_folder(event.capture.site)
    days, notes, version = _stored_days(store, f"{folder}/power")
    if event.revision >= notes.get("latest_event", 0):
        notes |= {"latest_event": event.revision, "plant_key": event.capture.plant_key}
    # The revision rises with every write, because even a late event may bring new days.
    notes[REVISION] = max(notes.get(REVISION, 0) + 1, event.revision)
    plant = fetch_plant(store, notes["plant_key"])
    for rows in read_remaining_frames(store, event.rows_keys):
        fresh = daily_stats(rows, plant.default_type.gamma_pmp if plant else None)
        days = _merge_days(days, fresh, event.revision)
    if not len(days.columns.drop(REVISION)):
        raise NotFoundError("The site's rows are no longer in the store. Send them again.")
    store.put_if_unchanged(f"{folder}/power", frame_to_bytes(days, notes), version)

    performance = assess(days.drop(columns=REVISION), plant.rated_power_w if plant else None)
    put_unless_outdated(store, f"{folder}/performance", performance.days, notes[REVISION])
    answer = PowerEstimated(
        capture=event.capture,
        analysed_at=event.analysed_at,
        file=event.file if event.HasField("file") else None,
        revision=notes[REVISION],
        performance=performance_message(performance),
        days_key=f"{folder}/performance",
    )
    _export_metrics(event.capture.site, answer.performance)
    return [answer]


def _stored_days(store: ObjectStore, key: str) -> tuple[pd.DataFrame, dict[str, Any], str | None]:
    try:
        content, version = store.get_with_version(key)
    except NotFoundError:
        return empty_rows().assign(**{REVISION: 0}), {}, None
    return *frame_from_bytes(content), version


def _merge_days(days: pd.DataFrame, fresh: pd.DataFrame, revision: int) -> pd.DataFrame:
    """Replace stored days with `fresh` ones, except days of a later revision, so replays undo nothing."""
    is_outdated = days[REVISION].reindex(fresh.index) > revision
    return upsert_days(days, fresh[~is_outdated].assign(**{REVISION: revision}))


def _export_metrics(site: str, status: PerformanceStatus) -> None:
    if status.HasField("performance_index"):
        _INDEX_GAUGE.labels(site).set(status.performance_index)
    _ALARMS_GAUGE.labels(site).set(sum(not alarm.HasField("end") for alarm in status.alarms))
