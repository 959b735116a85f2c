"""The worker processes that analyse pictures for `pvscope inspect`."""

import multiprocessing
from dataclasses import replace

import pytest

from pvscope.errors import NotFoundError
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.storage.folder import FolderStore
from pvscope.storage.object_store import put_by_content
from pvscope.storage.paths import OBJECTS_FOLDER
from pvscope.v1.events_pb2 import ElCaptured
from pvscope_cli.commands.inspect_workers import WorkerPool
from pvscope_el.service import build
from tests.support.events import capture


class Rig:
    """el-classifier with one worker. It counts the events that fall back to this process."""

    def __init__(self, folder):
        self.store, self.done_here = FolderStore(folder / OBJECTS_FOLDER), 0
        self.store.prepare()
        service = build(ServiceContext(Settings(), self.store, print, folder))
        self.direct = service.handlers[ElCaptured]
        others = set(multiprocessing.active_children())
        self.workers = WorkerPool(1, Settings(), folder)
        (self.process,) = set(multiprocessing.active_children()) - others
        counted = replace(service, handlers={ElCaptured: self._here})
        self.handle = self.workers.offload(counted).handlers[ElCaptured]

    def captured(self, picture):
        return ElCaptured(capture=capture(object_key=put_by_content(self.store, "originals", picture)))

    def _here(self, event):
        self.done_here += 1
        return self.direct(event)


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.workers.close()
    assert not rig.process.is_alive()


def test_a_worker_gives_the_same_result_and_its_death_loses_none(rig, damaged_module):
    event = rig.captured(damaged_module)
    (expected,), (from_worker,) = rig.direct(event), rig.handle(event)
    assert (from_worker.modules, rig.done_here) == (expected.modules, 0)

    rig.process.kill()
    for count in (1, 2):
        (in_its_place,) = rig.handle(event)
        assert (in_its_place.modules, rig.done_here) == (expected.modules, count)


def test_an_error_in_a_worker_is_raised_as_it_would_be_without_one(rig):
    with pytest.raises(NotFoundError):
        rig.handle(ElCaptured(capture=capture(object_key="originals/absent")))
    assert rig.done_here == 1
