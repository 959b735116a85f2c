"""Stores image models, and rolls them out or back. See docs/models.md."""

from datetime import UTC, datetime

from pvscope.access.rights import ADMIN, current_caller
from pvscope.contracts.names import MAX_LABEL, checked_text
from pvscope.errors import ForbiddenError, InputError
from pvscope.image_models.drift import checked_reference
from pvscope.image_models.model_checks import MODEL_NAMES, check_model
from pvscope.image_models.registry import SHIPPED, ModelRegistry, kind_of_version
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.learning_pb2 import AdminAddModelRequest, ModelChoice, ModelInUse, StoredModel

_MAX_REFERENCE_BYTES = 10**6


def add_model(store: ObjectStore, request: AdminAddModelRequest) -> StoredModel:
    """Check and store a model with its drift reference. It serves only once `use_model` chooses it."""
    _require_admin()
    name = checked_text("name", request.name, MAX_LABEL)
    if len(request.reference) > _MAX_REFERENCE_BYTES:
        raise InputError("The reference is far too large. Use the one that was written with the model.")
    checked = check_model(request.model)
    if request.reference:
        checked_reference(request.reference, checked.version)
    record = StoredModel(**checked._asdict(), name=name, author=current_caller().name, added_at=_now())
    return ModelRegistry(store, checked.kind).add(record, request.model, request.reference)


def use_model(store: ObjectStore, version: str, kind: str) -> list[ModelInUse]:
    """Roll out a stored version, or with SHIPPED roll back to the model that came with pvscope."""
    _require_admin()
    if version != SHIPPED:
        chosen = [registry_of(store, version, kind)]
        chosen[0].record(version)  # Raises if there is no such version.
    elif kind:
        chosen = [ModelRegistry(store, kind)]
    else:
        chosen = [each for each in all_registries(store) if each.choice().version != SHIPPED]
        if len(chosen) > 1:
            raise InputError("Models of both kinds are rolled out. Give the kind to roll back: el or ir.")
    for registry in chosen:
        registry.choose(ModelChoice(version=version, author=current_caller().name, chosen_at=_now()))
    return list(map(model_in_use, chosen))


def registry_of(store: ObjectStore, version: str, kind: str = "") -> ModelRegistry:
    if (own_kind := kind_of_version(version)) is None:
        raise InputError(f"{version[:40]!r} is no version. Give one that `pvscope model list` shows.")
    if kind not in ("", own_kind):
        raise InputError(f"{version} is a model of the kind {own_kind}. Leave the kind out.")
    return ModelRegistry(store, own_kind)


def all_registries(store: ObjectStore) -> list[ModelRegistry]:
    return [ModelRegistry(store, kind) for kind in MODEL_NAMES]


def model_in_use(registry: ModelRegistry) -> ModelInUse:
    return ModelInUse(kind=registry.kind, choice=registry.choice(), serving=registry.serving())


def _require_admin() -> None:
    if not current_caller().has(ADMIN) or current_caller().sites is not None:
        raise ForbiddenError("A model serves every site. Use a token with the admin role for all sites.")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
