from pathlib import Path

from pvscope.contracts.events import EVENT_TYPES
from pvscope.v1.capture_pb2 import Capture
from tools.generate_contracts import ROOT, generate


def sources(folder: Path):
    return {
        path.name: path.read_text() for path in (folder / "pvscope" / "v1").glob("*.py*") if path.is_file()
    }


def test_generated_code_is_current(tmp_path):
    generate(tmp_path)
    assert sources(tmp_path) == sources(ROOT / "shared"), "run `make proto`"


def test_every_event_has_a_topic_and_names_its_capture():
    assert {"el.captured", "el.analysed", "capture.rejected", "dead.letters"} <= EVENT_TYPES.keys()
    for event_type in EVENT_TYPES.values():
        assert event_type.DESCRIPTOR.fields_by_name["capture"].message_type is Capture.DESCRIPTOR
