"""The model registry in the object store: the models, which is chosen, and which is actually serving."""

import json
import re
from contextlib import suppress
from typing import TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message

from pvscope.errors import InputError, NotFoundError
from pvscope.image_models.model_checks import MODEL_NAMES
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.learning_pb2 import ModelChoice, ServingModel, StoredModel

_FORMAT = 1
# Where a serving model came from: the package, a PVSCOPE_*_MODEL setting, or this registry.
SHIPPED, SETTING, ROLLOUT = "shipped", "setting", "rollout"

_VERSION = re.compile(r"([a-z]+)-[0-9a-f]{10}")

RecordT = TypeVar("RecordT", bound=Message)


def kind_of_version(version: str) -> str | None:
    """Return "el" or "ir" for a version such as "cells-0123456789", or None if it is not a version."""
    match = _VERSION.fullmatch(version)
    return next((kind for kind, name in MODEL_NAMES.items() if match and match[1] == name), None)


class ModelRegistry:
    """The models of one kind. Their files never change, so one write of the choice rolls out or back."""

    def __init__(self, store: ObjectStore, kind: str) -> None:
        if kind not in MODEL_NAMES:
            raise InputError(f"{kind[:40]!r} is no kind of model. Choose {' or '.join(MODEL_NAMES)}.")
        self._store = store
        self._folder = f"models/{kind}"
        self.kind = kind

    def add(self, record: StoredModel, model: bytes, reference: bytes) -> StoredModel:
        """Store a model. A repeat keeps the first record, and the drift reference unless it brings one."""
        self._store.put(self._key(record.version, "onnx"), model)
        if reference:
            self._store.put(self._key(record.version, "reference.json"), reference)
        with suppress(NotFoundError, InputError):
            record = self.record(record.version)
        record.has_reference = record.has_reference or bool(reference)
        self._write(self._key(record.version, "json"), record)
        return record

    def record(self, version: str) -> StoredModel:
        if (record := self._read(self._key(version, "json"), StoredModel())) is None:
            raise NotFoundError(
                f"There is no model {version}. `pvscope model list` shows those that there are."
            )
        return record

    def records(self) -> list[StoredModel]:
        names = (key.rpartition("/")[2] for key, _ in self._store.listing(self._folder))
        found = []
        for version in filter(kind_of_version, (name.removesuffix(".json") for name in names)):
            # One damaged record must not hide the models to roll back to.
            with suppress(NotFoundError, InputError):
                found.append(self.record(version))
        return found

    def files(self, version: str) -> tuple[bytes, bytes]:
        """Return the ONNX file and its drift reference, which is empty if the model has none."""
        has_reference = self.record(version).has_reference
        reference = self._store.get(self._key(version, "reference.json")) if has_reference else b""
        return self._store.get(self._key(version, "onnx")), reference

    def choice(self) -> ModelChoice:
        return self._read(f"{self._folder}/choice.json", ModelChoice()) or ModelChoice(version=SHIPPED)

    def choose(self, choice: ModelChoice) -> None:
        self._write(f"{self._folder}/choice.json", choice)

    def serving(self) -> ServingModel | None:
        return self._read(f"{self._folder}/serving.json", ServingModel())

    def report(self, serving: ServingModel) -> None:
        self._write(f"{self._folder}/serving.json", serving)

    def _key(self, version: str, ending: str) -> str:
        if kind_of_version(version) != self.kind:
            raise InputError(f"{version[:40]!r} is no version. Give one that `pvscope model list` shows.")
        return f"{self._folder}/{version}.{ending}"

    def _write(self, key: str, record: Message) -> None:
        fields = json_format.MessageToDict(record, preserving_proto_field_name=True)
        self._store.put(key, json.dumps({"format": _FORMAT} | fields).encode())

    def _read(self, key: str, record: RecordT) -> RecordT | None:
        try:
            fields = json.loads(self._store.get(key))
            if fields.pop("format") != _FORMAT:
                raise InputError(f"A later pvscope wrote {key}. Upgrade pvscope.")
            return json_format.ParseDict(fields, record, ignore_unknown_fields=True)
        except NotFoundError:
            return None
        except (ValueError, TypeError, KeyError, AttributeError, json_format.ParseError):
            raise InputError(f"{key} in the store is damaged. Run `pvscope model use` again.") from None
