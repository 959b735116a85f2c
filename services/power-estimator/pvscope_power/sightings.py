"""Adds the power of each module that a picture shows."""

from dataclasses import replace

from pvscope.contracts.labels import is_fault
from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.plants import fetch_plant
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import ElAnalysed, IrAnalysed, PowerEstimated
from pvscope_power.datasheet import check_module_type
from pvscope_power.estimator import PowerEstimator
from pvscope_power.messages import power_message
from pvscope_power.pictures import picture_of
from pvscope_power.results import ModulePower
from pvscope_power.thermal_losses import thermal_loss


class Sightings:
    def __init__(self, estimator: PowerEstimator, store: ObjectStore) -> None:
        self._estimator = estimator
        self._store = store

    def on_el_analysed(self, event: ElAnalysed) -> list[PowerEstimated]:
        module_type, doubts = self._type_in(event.capture)
        pictures = {
            index: picture_of(module, self._store.get(module.light_map_key))
            for index, module in enumerate(event.modules)
            if module.light_map_key  # An earlier el-classifier left none.
        }
        powers = {
            index: self._estimator.estimate(picture, module_type) for index, picture in pictures.items()
        }
        return [self._answer(event, powers, doubts)]

    def on_ir_analysed(self, event: IrAnalysed) -> list[PowerEstimated]:
        module_type, doubts = self._type_in(event.capture)
        powers = {
            index: thermal_loss(
                module.label,
                optional_field(module, "delta_t_1000_k") or optional_field(module, "delta_t_k"),
                module_type,
            )
            for index, module in enumerate(event.frame.modules)
            if is_fault(module.label)
        }
        return [self._answer(event, powers, doubts)]

    def _type_in(self, capture: Capture) -> tuple[ModuleType, tuple[str, ...]]:
        plant = fetch_plant(self._store, capture.plant_key)
        if plant is None:
            return ModuleType(), ()
        module = plant.match_photo(capture.name, capture.path, capture.module).module
        module_type = module.type if module else plant.default_type
        try:
            check_module_type(module_type)
        except InputError as fault:
            doubt = f"The plant file's module type was not used, but for its rated power. {fault}"
            return ModuleType(rated_power_w=module_type.rated_power_w), (doubt,)
        return module_type, ()

    def _answer(
        self, event: ElAnalysed | IrAnalysed, powers: dict[int, ModulePower], doubts: tuple[str, ...]
    ) -> PowerEstimated:
        return PowerEstimated(
            capture=event.capture,
            model_version=self._estimator.version,
            analysed_at=event.analysed_at,
            modules={
                index: power_message(replace(power, assumptions=doubts + power.assumptions))
                for index, power in powers.items()
            },
        )
