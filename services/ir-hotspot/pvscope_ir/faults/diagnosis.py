"""Weighs the signs with the crop classifier's opinion, and names each module's fault.

The signs decide what is plain. The network, which learnt from other cameras, can overrule a weak sign,
and tells one kind of hot cell from another.

A frame's modules as the crop model gets them: to tell their shift, and to train on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import HEALTHY
from pvscope.image_models.drift import DriftMonitor
from pvscope.pictures.thermograms import Thermogram
from pvscope_ir import quadrilaterals
from pvscope_ir.crops import (
    GREY_PER_KELVIN,
    TYPICAL_GREY,
    CropClassifier,
    CropVerdict,
    Picture,
    shift_features,
)
from pvscope_ir.faults import neighbours, reflections
from pvscope_ir.faults import patches as stacks
from pvscope_ir.faults.features import Signs, measure
from pvscope_ir.faults.hotspots import Case
from pvscope_ir.faults.patches import MODULE, Mask, Numbers, Patches, cut
from pvscope_ir.outline import Outline

_STEEPNESS = 6.0  # log-odds for each e-fold of strength
_MOST_LOG_ODDS = 5.0
# On other cameras' frames the network suspects too much, so only its doubt counts. It can raise a limit
# by a third, and begins to where its log-odds for a fault are under 2.
_MOST_DOUBT, _NO_DOUBT = 1.7, 2.0
_MOST_NAMED = 48
# Faults of wiring and of plant growth come in runs.
_RUN_NEIGHBOURS, _RUN_STRENGTH, _RUN_BONUS = 6, 1.2, 1.3
# A module cut by the frame's edge has a less exact outline, and its neighbours' pattern fits it less well.
_CUT_TRUST, _CUT_SPOT_TRUST = 0.55, 0.85
_PLAIN_SPOT_GREY = 20.0  # what a spot at its limit is scaled to, if that is more than by kelvin
# How sure the network must be to name a cause, on which the remedy depends, or to call a module thin film.
_FROM_EDGE = {"shadowing": 0.6, "soiling": 0.6, "vegetation": 0.6}
_IF_LARGE = {"cracking": 0.6}
_ANYWHERE = {"hot_spot": 0.9, "hot_spot_multi": 0.9}
_LARGE_PIXELS = 32  # two cells
# Stripes run from end to end, or over one half of a half-cut module. With each part comes the share of its
# variance that the profile across the module must explain.
_STRIPES = ((np.s_[2:-2, 1:-1], 0.6), (np.s_[2:16, 1:-1], 0.85), (np.s_[-16:-2, 1:-1], 0.85))


@dataclass(frozen=True)
class Diagnosis:
    label: str
    probability: float
    glint: bool


def network_crop(patches: Patches, signs: Signs, index: int) -> Picture:
    """The module as the data set would show it, with healthy at the usual grey, from 0 to 1."""
    gain = max(GREY_PER_KELVIN / signs.kelvin, _PLAIN_SPOT_GREY / signs.spot.limit[index])
    # The data set's crops are softer than a close view, or a sharpened one.
    soft = stacks.blurred(patches.pixels[index][None])[0]
    grey = (soft[MODULE] - patches.levels[index]) * gain + TYPICAL_GREY
    return np.clip(grey / 255, 0, 1, dtype=np.float32)


def _substrings(excess: Picture, hot_cell: bool) -> int:
    """How many thirds of the module are warm while the rest is at the healthy level."""
    for window, share in _STRIPES[: 1 if hot_cell else None]:
        part = excess[window]
        profile = np.median(part, axis=0)
        thirds = np.array([np.median(third) for third in np.array_split(profile, 3)])
        coolest, step = thirds.min(), np.ptp(thirds)
        striped = profile.var() > share * part.var() and step > 0.4 * np.ptp(excess[2:-2, 1:-1].mean(axis=0))
        if striped and -step / 2 < coolest < step:
            return int((thirds > coolest + step / 2).sum())
    return 0


def _cell_label(signs: Signs, index: int, probabilities: Mapping[str, float]) -> str:
    spots = signs.spot_map[index]
    hot = spots >= max(0.7 * signs.spot.limit[index], 0.4 * spots.max())
    count = cv2.connectedComponents(hot.astype(np.uint8))[0] - 1
    # Shade, plants and banks of dirt reach in from an edge.
    inside = count > 0 and hot[1:-1, 1:-1].sum() == hot.sum()
    faulty = max(1 - probabilities.get(HEALTHY, 0), 0.5)
    possible = _ANYWHERE | ({} if inside else _FROM_EDGE) | (_IF_LARGE if hot.sum() > _LARGE_PIXELS else {})
    for label, sure in possible.items():
        if probabilities.get(label, 0) >= sure * faulty:
            return label
    return "cell" if count == 1 and signs.spot.strength[index] >= signs.area.strength[index] else "cell_multi"


def _label(signs: Signs, index: int, opinion: CropVerdict | None) -> str:
    spot, area, mottle, level = (
        float(sign.strength[index]) for sign in (signs.spot, signs.area, signs.mottle, signs.level)
    )
    plain = min(1.0, max(spot, area, mottle, level))
    spot_size, area_size, level_size = (sign.size[index] for sign in (signs.spot, signs.area, signs.level))
    if spot < plain or spot_size < max(area_size, level_size):
        excess = signs.residual[index] + np.float32(signs.lift[index])
        if area >= plain / 2 and (count := _substrings(excess, hot_cell=spot >= 1)):
            return "diode" if count == 1 else "diode_multi"
        if level >= plain and level_size > area_size:
            return "offline_module"
    return _cell_label(signs, index, opinion.probabilities if opinion else {})


def _strengths(patches: Patches, signs: Signs) -> tuple[Numbers, Mask]:
    """Each module's strongest sign that is no reflection, and where reflections lie."""
    broad = np.maximum(signs.area.strength, signs.mottle.strength) * np.where(patches.whole, 1, _CUT_TRUST)
    spot = signs.spot.strength * np.where(patches.whole, 1, _CUT_SPOT_TRUST)
    level = signs.level.strength * np.sqrt(patches.seen_share)
    soft_area, soft_spot = reflections.soft_patches(signs)
    uneven = np.maximum(broad * ~soft_area, spot * ~soft_spot)
    soft = (uneven < 1) & (np.maximum(broad, spot) >= 1)
    sun = reflections.sun_glint(patches, signs)
    uneven[sun] = 0
    around = neighbours.nearest(patches.centres, np.ones(len(uneven), bool), _RUN_NEIGHBOURS)
    uneven *= np.where((around & (uneven >= _RUN_STRENGTH)).sum(axis=1) >= 2, _RUN_BONUS, 1)
    return np.maximum(uneven, level * ~sun), soft | sun


def _log_odds(probability: float) -> float:
    return float(np.log((probability + 1e-6) / (1 - probability + 1e-6)))


def diagnose(patches: Patches, signs: Signs, classifier: CropClassifier) -> list[Diagnosis]:
    strengths, glint = _strengths(patches, signs)
    count = min(int((strengths >= 1).sum()), _MOST_NAMED)
    # A lone crop cannot show that the whole module is warm, so the network is not asked about that.
    whole = signs.level.strength * (signs.spot.strength < 1)
    asked = [i for i in np.argsort(-strengths)[:count].tolist() if strengths[i] > whole[i]]
    opinions = dict(
        zip(asked, classifier.classify([network_crop(patches, signs, i) for i in asked]), strict=True)
    )
    log_odds = _STEEPNESS * np.log(np.maximum(strengths, 1e-3))
    for index, opinion in opinions.items():
        log_odds[index] -= np.clip((_NO_DOUBT - _log_odds(opinion.anomaly_probability)) / 2, 0, _MOST_DOUBT)
    probabilities = 1 / (1 + np.exp(-np.clip(log_odds, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)))
    return [
        Diagnosis(_label(signs, i, opinions.get(i)) if p >= 0.5 else HEALTHY, p, bool(glint[i]))
        for i, p in enumerate(probabilities.tolist())
    ]


_WATCHED_A_FRAME = 2


def watch_frame(watch: DriftMonitor, case: Case, classifier: CropClassifier) -> None:
    """The verdicts ask the network only about suspects, which are no fair sample. So it is asked apart."""
    whole = np.flatnonzero(case.patches.whole)
    chosen = whole[watch.chosen(len(whole), _WATCHED_A_FRAME / max(len(whole), 1))]
    crops = [network_crop(case.patches, case.signs, index) for index in chosen]
    for crop, verdict in zip(crops, classifier.classify(crops), strict=True):
        watch.add(shift_features(crop), verdict.anomaly_probability)


def training_crops(
    thermogram: Thermogram, outlines: Sequence[Outline], judged: Sequence[bool]
) -> dict[int, NDArray[np.uint8]]:
    """By their index, the modules that were judged. `outlines` are in the picture's pixels, as in results."""
    values = np.ascontiguousarray(thermogram.values)
    scale = np.divide(values.shape[::-1], thermogram.picture_size)
    corners = (np.array([outline.corners for outline in outlines]).reshape(-1, 4, 2) + 0.5) * scale - 0.5
    fit = np.flatnonzero(np.array(judged, bool) & quadrilaterals.is_convex(corners)).tolist()
    if not fit:
        return {}
    patches = cut(values, [Outline(corners[index], outlines[index].whole, 1) for index in fit], None)
    signs = measure(patches, values, thermogram.radiometric)
    return {
        index: np.rint(255 * network_crop(patches, signs, at)).astype(np.uint8)
        for at, index in enumerate(fit)
    }
