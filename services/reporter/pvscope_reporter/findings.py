"""What the findings of every kind have in common."""

from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.reporter_pb2 import Finding

# A camera that hovers, or a video, can show one module thousands of times.
MOST_NAMES = 20


def finding_id(capture: Capture, module_index: int) -> str:
    return f"{capture.id}-{module_index}"


def fault_label(finding: Finding) -> str:
    """What the finding is listed and counted under: a pattern says more than its gravest cell."""
    return finding.patterns[0].name if finding.patterns else finding.label


def finding_in(capture: Capture, module_index: int, model_version: str) -> Finding:
    return Finding(
        id=finding_id(capture, module_index),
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
