"""From what a photo shows of a module to what the report says of it."""

import math
from dataclasses import dataclass

from pvscope.contracts.labels import DEFECTS, PATTERNS, SEVERITIES, most_severe_first
from pvscope.contracts.messages import optional_field
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.el_pb2 import ElCell, ElModule
from pvscope.v1.reporter_pb2 import DefectiveCell, Finding
from pvscope_reporter.findings import finding_in
from pvscope_reporter.reviews.places import outline_of


@dataclass(frozen=True)
class Sighting:
    """One module in one capture."""

    capture: Capture
    model_version: str
    module_index: int
    modules_in_capture: int
    module: ElModule


def is_sound(module: ElModule) -> bool:
    """Whether a finding can be made of it. One that cannot would break every report that it is in."""
    figures = [module.grid_confidence, module.brightness.dark_share]
    figures += [point.x + point.y for point in module.grid]
    figures += [cell.verdict.defect_probability + cell.brightness.dark_share for cell in module.cells]
    figures += [module.shot_quality, *(pattern.confidence for pattern in module.patterns)]
    figures += [cell.verdict.inactive_share for cell in module.cells]
    regions = (region for cell in module.cells for region in cell.verdict.regions)
    figures += [sum(region.box) + region.area_share + region.confidence for region in regions]
    return (
        len(module.grid) == (module.rows + 1) * (module.cols + 1)
        and all(map(math.isfinite, figures))
        and all(label in DEFECTS for cell in module.cells for label in cell.verdict.labels)
        and all(cell.row < module.rows and cell.col < module.cols for cell in module.cells)
        and all(pattern.name in PATTERNS for pattern in module.patterns)
        and (module.severity in SEVERITIES or not module.HasField("severity"))
    )


def damage_score(module: ElModule) -> float:
    """The sum over the defective cells of their probability times their gravest label's weight."""
    return round(sum(map(_cell_damage, module.cells)), 2)


def finding_of(sighting: Sighting) -> Finding:
    """For a module without defects, the labels and the cells are empty and the confidence is 0."""
    module = sighting.module
    defective = sorted((cell for cell in module.cells if cell.verdict.labels), key=_cell_damage, reverse=True)
    labels = most_severe_first(label for cell in defective for label in cell.verdict.labels)
    # A pattern can stand without any cell that is defective by itself.
    labels = labels or [pattern.name for pattern in module.patterns]
    certainties = [cell.verdict.defect_probability for cell in defective] or [
        each.confidence for each in module.patterns
    ]
    finding = Finding(
        label=labels[0] if labels else "",
        labels=labels,
        confidence=max(certainties, default=0),
        severity=optional_field(module, "severity"),
        rule=module.rule or None,
        action=module.action or None,
        patterns=module.patterns,
        damage_score=damage_score(module),
        rows=module.rows,
        cols=module.cols,
        corners=outline_of(module),
        grid_confidence=module.grid_confidence,
        dark_share=module.brightness.dark_share,
        defective_cells=[
            DefectiveCell(
                row=cell.row,
                col=cell.col,
                labels=most_severe_first(cell.verdict.labels),
                defect_probability=cell.verdict.defect_probability,
                dark_share=cell.brightness.dark_share,
                inactive_share=cell.verdict.inactive_share,
                regions=cell.verdict.regions,
            )
            for cell in defective
        ],
        warnings=module.warnings,
    )
    finding.MergeFrom(finding_in(sighting.capture, sighting.module_index, sighting.model_version))
    return finding


def _cell_damage(cell: ElCell) -> float:
    weight = max((DEFECTS[label].weight for label in cell.verdict.labels), default=0)
    return weight * cell.verdict.defect_probability
