"""Each site's models in the object store: each under its version, and a list that names the one in use."""

import json
from functools import lru_cache

from pvscope.errors import NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope.telemetry.frames import site_folder
from pvscope_thermal.model import SiteModel, default_model

DEFAULT = "default"
_LIST_FORMAT = 1


class SiteModels:
    """Reads the list at each use, so that a new model takes effect in every replica at once."""

    def __init__(self, store: ObjectStore) -> None:
        self._store = store
        self._load = lru_cache(maxsize=32)(lambda key: SiteModel.from_json(store.get(key)))

    def in_use(self, site: str, mounting: str) -> SiteModel:
        """`mounting` is for a site without a fitted model."""
        version = self.versions(site)[0]
        return default_model(mounting) if version == DEFAULT else self._load(_model_key(site, version))

    def versions(self, site: str) -> list[str]:
        """The one in use, then the earlier ones."""
        try:
            return json.loads(self._store.get(f"{site_folder(site)}/model"))["versions"]
        except NotFoundError:
            return [DEFAULT]

    def add(self, site: str, model: SiteModel) -> None:
        self._store.put(_model_key(site, model.version), model.to_json())
        self._put_first(site, model.version)

    def go_back(self, site: str, version: str) -> None:
        if version not in (known := self.versions(site)):
            raise NotFoundError(
                f"The site never had a model {version[:40]!r}. Use one of {', '.join(known)}."
            )
        self._put_first(site, version)

    def _put_first(self, site: str, version: str) -> None:
        listed = {"format": _LIST_FORMAT, "versions": list(dict.fromkeys([version, *self.versions(site)]))}
        self._store.put(f"{site_folder(site)}/model", json.dumps(listed).encode())


def _model_key(site: str, version: str) -> str:
    return f"{site_folder(site)}/models/{version}.json"
