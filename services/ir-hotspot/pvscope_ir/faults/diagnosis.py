"""Combines a module's features with the crop classifier into a probability and the name of a fault.

The features decide the clear cases. The classifier, which was trained on other cameras, can overrule a weak
feature, and tells one kind of hot cell from another. The crops that it gets from a frame are made here too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import HEALTHY
from pvscope.image_models.drift import DriftMonitor
from pvscope.pictures.thermograms import Thermogram
from pvscope_ir.arrays import Floats, Image, Mask
from pvscope_ir.crops import GREY_PER_KELVIN, TYPICAL_GREY, CropClassifier, CropVerdict, drift_features
from pvscope_ir.faults import neighbours, reflections
from pvscope_ir.faults.features import Features, measure_features
from pvscope_ir.faults.patches import MODULE, Patches, blur, rectify
from pvscope_ir.outline import Outline
from pvscope_ir.quadrilaterals import is_convex

_LOG_ODDS_SLOPE, _MAX_LOG_ODDS = 6.0, 5.0  # the log-odds of a fault are the slope times the log of the score
# On other cameras' frames the classifier suspects too much, so it may only lower the log-odds. It begins to
# where its own log-odds are under 2, and the greatest penalty is like raising a threshold by a third.
_PENALTY_ONSET, _MAX_PENALTY = 2.0, 1.7
_MAX_CLASSIFIED, _MONITORED_PER_FRAME = 48, 2  # modules of one frame
# Wiring faults and plant growth come in runs, so a score rises if two of the nearest modules score high too.
_RUN_NEIGHBOURS, _RUN_SCORE, _RUN_BONUS = 6, 1.2, 1.3
# A module cut by the frame's edge has a less exact outline, and its neighbours' pattern fits it less well.
_CUT_AREA_WEIGHT, _CUT_SPOT_WEIGHT = 0.55, 0.85
_MIN_SPOT_GREY = 20.0  # a crop's gain gives a spot at its threshold at least this many grey levels

# The probability that the classifier needs to name a cause, on which the remedy depends.
_EDGE_CAUSES = {"shadowing": 0.6, "soiling": 0.6, "vegetation": 0.6}  # if the heat touches the module's edge
_LARGE_CAUSES, _LARGE_PIXELS = {"cracking": 0.6}, 32  # if the heat covers more than two cells
_THIN_FILM_LABELS = {"hot_spot": 0.9, "hot_spot_multi": 0.9}
# A warm substring runs from end to end, or over one half of a half-cut module. Each of these parts of a face
# comes with the share of its variance that the profile across the module must explain.
_STRIPE_PARTS = ((np.s_[2:-2, 1:-1], 0.6), (np.s_[2:16, 1:-1], 0.85), (np.s_[-16:-2, 1:-1], 0.85))


@dataclass(frozen=True)
class Diagnosis:
    label: str
    probability: float  # of a fault
    glint: bool  # a reflection lies on the module


def diagnose(patches: Patches, features: Features, classifier: CropClassifier) -> list[Diagnosis]:
    """Return a diagnosis for each module. Only the suspects are sent to the classifier."""
    scores, glint = _fault_scores(patches, features)
    count = min(int((scores >= 1).sum()), _MAX_CLASSIFIED)
    # A crop cannot show that the whole module is warm, so the classifier is not asked about that.
    warm_all_over = features.module.score * (features.spot.score < 1)
    suspects = [i for i in np.argsort(-scores)[:count].tolist() if scores[i] > warm_all_over[i]]
    crops = [_classifier_crop(patches, features, i) for i in suspects]
    verdicts = dict(zip(suspects, classifier.classify(crops), strict=True))
    log_odds = _LOG_ODDS_SLOPE * np.log(np.maximum(scores, 1e-3))
    for index, verdict in verdicts.items():
        odds = (verdict.anomaly_probability + 1e-6) / (1 - verdict.anomaly_probability + 1e-6)
        log_odds[index] -= np.clip((_PENALTY_ONSET - np.log(odds)) / 2, 0, _MAX_PENALTY)
    probabilities = 1 / (1 + np.exp(-np.clip(log_odds, -_MAX_LOG_ODDS, _MAX_LOG_ODDS)))
    return [
        Diagnosis(_fault_label(features, i, verdicts.get(i)) if p >= 0.5 else HEALTHY, p, bool(glint[i]))
        for i, p in enumerate(probabilities.tolist())
    ]


def sample_for_drift(
    monitor: DriftMonitor, patches: Patches, features: Features, classifier: CropClassifier
) -> None:
    """Classify a few random modules for the drift monitor, since the suspects alone are a biased sample."""
    whole = np.flatnonzero(patches.whole)
    sample = whole[monitor.chosen(len(whole), _MONITORED_PER_FRAME / max(len(whole), 1))]
    crops = [_classifier_crop(patches, features, index) for index in sample]
    for crop, verdict in zip(crops, classifier.classify(crops), strict=True):
        monitor.add(drift_features(crop), verdict.anomaly_probability)


def training_crops(
    thermogram: Thermogram, outlines: Sequence[Outline], judged: Sequence[bool]
) -> dict[int, NDArray[np.uint8]]:
    """Return each judged module's crop by its index. `outlines` are in preview pixels, as in results."""
    values = np.ascontiguousarray(thermogram.values)
    scale = np.divide(values.shape[::-1], thermogram.picture_size)
    corners = (np.array([outline.corners for outline in outlines]).reshape(-1, 4, 2) + 0.5) * scale - 0.5
    usable = np.flatnonzero(np.array(judged, bool) & is_convex(corners)).tolist()
    if not usable:
        return {}
    patches = rectify(values, [Outline(corners[index], outlines[index].whole, 1) for index in usable], None)
    features = measure_features(patches, values, thermogram.radiometric)
    crops = (_classifier_crop(patches, features, row) for row in range(len(usable)))
    return {index: np.rint(255 * crop).astype(np.uint8) for index, crop in zip(usable, crops, strict=True)}


def _classifier_crop(patches: Patches, features: Features, index: int) -> Image:
    """Return a module as the training data would show it, from 0 to 1, with its median at typical grey."""
    gain = max(GREY_PER_KELVIN / features.one_kelvin, _MIN_SPOT_GREY / features.spot.threshold[index])
    # The training crops are softer than a close view, or a sharpened one.
    soft = blur(patches.pixels[index][None])[0]
    grey = (soft[MODULE] - patches.medians[index]) * gain + TYPICAL_GREY
    return np.clip(grey / 255, 0, 1, dtype=np.float32)


def _fault_scores(patches: Patches, features: Features) -> tuple[Floats, Mask]:
    """Return each module's highest score that no reflection explains, and the modules under a reflection."""
    broad = np.maximum(features.area.score, features.patchwork.score)
    broad *= np.where(patches.whole, 1, _CUT_AREA_WEIGHT)
    spot = features.spot.score * np.where(patches.whole, 1, _CUT_SPOT_WEIGHT)
    module = features.module.score * np.sqrt(patches.visible_share)
    soft_area, soft_spot = reflections.soft_reflections(features)
    local = np.maximum(broad * ~soft_area, spot * ~soft_spot)
    dismissed = (local < 1) & (np.maximum(broad, spot) >= 1)
    glint = reflections.sun_glint(patches, features)
    local[glint] = 0
    around = neighbours.nearest(patches.centres, np.ones(len(local), bool), _RUN_NEIGHBOURS)
    local *= np.where((around & (local >= _RUN_SCORE)).sum(axis=1) >= 2, _RUN_BONUS, 1)
    return np.maximum(local, module * ~glint), dismissed | glint


def _fault_label(features: Features, index: int, verdict: CropVerdict | None) -> str:
    """Name a faulty module's fault. Unless a spot dominates, substrings and the whole module come first."""
    all_four = (features.spot, features.area, features.patchwork, features.module)
    spot, area, patchwork, module = (float(feature.score[index]) for feature in all_four)
    spot_rise, area_rise, _, module_rise = (feature.value[index] for feature in all_four)
    significant = min(1.0, max(spot, area, patchwork, module))
    if spot < significant or spot_rise < max(area_rise, module_rise):
        rise = features.residual[index] + np.float32(features.median_rise[index])
        if area >= significant / 2 and (count := _count_warm_substrings(rise, has_hot_cell=spot >= 1)):
            return "diode" if count == 1 else "diode_multi"
        if module >= significant and module_rise > area_rise:
            return "offline_module"
    return _cell_label(features, index, verdict.probabilities if verdict else {})


def _count_warm_substrings(rise: Image, has_hot_cell: bool) -> int:
    """Count the lengthwise thirds of a module that are warm while the rest is as cool as a healthy one."""
    for window, min_explained in _STRIPE_PARTS[: 1 if has_hot_cell else None]:
        part = rise[window]
        profile = np.median(part, axis=0)
        thirds = np.array([np.median(third) for third in np.array_split(profile, 3)])
        coolest, step = thirds.min(), np.ptp(thirds)
        dominant = step > 0.4 * np.ptp(rise[2:-2, 1:-1].mean(axis=0))
        if profile.var() > min_explained * part.var() and dominant and -step / 2 < coolest < step:
            return int((thirds > coolest + step / 2).sum())
    return 0


def _cell_label(features: Features, index: int, probabilities: Mapping[str, float]) -> str:
    """Take the classifier's cause if it is likely and suits the heat's shape. Otherwise count the spots."""
    spots = features.spot_map[index]
    hot = spots >= max(0.7 * features.spot.threshold[index], 0.4 * spots.max())
    count = cv2.connectedComponents(hot.astype(np.uint8))[0] - 1
    # Shade, plants and banks of dirt reach in from an edge.
    clear_of_edge = count > 0 and hot[1:-1, 1:-1].sum() == hot.sum()
    possible = _THIN_FILM_LABELS | ({} if clear_of_edge else _EDGE_CAUSES)
    if hot.sum() > _LARGE_PIXELS:
        possible |= _LARGE_CAUSES
    fault_probability = max(1 - probabilities.get(HEALTHY, 0), 0.5)
    for label, needed in possible.items():
        if probabilities.get(label, 0) >= needed * fault_probability:
            return label
    return "cell" if count == 1 and features.spot.score[index] >= features.area.score[index] else "cell_multi"
