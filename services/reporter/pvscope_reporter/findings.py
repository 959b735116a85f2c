"""What the findings of every kind have in common."""

from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.reporter_pb2 import Finding


def finding_in(capture: Capture, module_index: int, model_version: str) -> Finding:
    return Finding(
        id=f"{capture.id}-{module_index}",
        capture_id=capture.id,
        site=capture.site,
        inspection=capture.inspection,
        name=capture.name,
        path=capture.path,
        kind=capture.kind,
        module=capture.module,
        module_index=module_index,
        note=capture.note,
        model_version=model_version,
    )
