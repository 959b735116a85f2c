"""Drift: how far a model's recent inputs and scores have shifted from its training data. See docs/models.md.

Neither measure depends on the share of faulty pictures, since a plant has far fewer than any training set.
"""

import json
import random
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvscope.errors import InputError

Numbers = NDArray[np.float64]

_FORMAT = 1
WINDOW_SIZE, MIN_WINDOW_SIZE = 200, 50

_LANDMARK_COUNT = 200
_LATER_SAMPLING_FACTOR = 0.25
# Drift begins at these multiples of the held-out pictures' median distance, and of their scores' standard
# deviation. Single modules and labs of the validation data reach 1.4 and 1.2.
_INPUT_THRESHOLD, _SCORE_THRESHOLD = 2.0, 1.5
_QUANTILES = np.linspace(0.05, 0.95, 19)
_MIN_SCORES_A_VERDICT = 5
_MIN_STD = 0.5


class Shift(NamedTuple):
    """The drift of the inputs and of the scores, each scaled so that 1 is the threshold."""

    inputs: float
    scores: float


@dataclass(frozen=True)
class DriftReference:
    """A summary of the training data, stored as JSON beside the model. Its fields are the JSON keys."""

    model: str
    """The version of the model whose scores these are."""
    whitening: Numbers
    landmarks: Numbers
    """(k, d) whitened features of a random sample of the training pictures."""
    usual_distance: float
    log_odds: dict[str, Numbers]
    """Quantiles of the held-out scores' log-odds, separately for "healthy" and "faulty" verdicts."""

    @classmethod
    def of(cls, model: str, trained_on: ArrayLike, held_out: ArrayLike, held_out_scores: ArrayLike) -> Self:
        """Summarise (n, d) features of training pictures, and (m, d) features and m scores held out."""
        features = np.asarray(trained_on, float)
        variances, axes = np.linalg.eigh(np.cov(features.T))
        whitening = (axes / np.sqrt(variances + 1e-4)).round(3)
        landmarks = (np.random.default_rng(0).permutation(features)[:_LANDMARK_COUNT] @ whitening).round(2)
        usual = np.median(_nearest_distances(np.asarray(held_out, float) @ whitening, landmarks))
        log_odds = {
            verdict: np.quantile(each, _QUANTILES).round(3)
            for verdict, each in _log_odds_by_verdict(held_out_scores).items()
        }
        return cls(model, whitening, landmarks, max(round(float(usual), 3), 0.1), log_odds)

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        try:
            stored: Any = json.loads(text)
            if stored["format"] != _FORMAT:
                raise InputError("A later pvscope wrote the model's reference. Upgrade pvscope.")
            whitening, landmarks = (np.array(stored[name], float) for name in ("whitening", "landmarks"))
            log_odds = {name: np.array(each, float) for name, each in stored["log_odds"].items()}
            reference = cls(stored["model"], whitening, landmarks, float(stored["usual_distance"]), log_odds)
            numbers = np.concatenate([whitening.ravel(), landmarks.ravel(), *log_odds.values()])
            if (
                landmarks.ndim == 2
                and whitening.shape == landmarks.shape[1:] * 2
                and all(each.shape == _QUANTILES.shape for each in log_odds.values())
                and np.isfinite(numbers).all()
                and 0 < reference.usual_distance < np.inf
            ):
                return reference
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            pass
        raise InputError("The model's reference is damaged. Use the one that was written with the model.")

    def to_json(self) -> bytes:
        stored = {"format": _FORMAT, **vars(self)}
        return json.dumps(stored, default=np.ndarray.tolist, separators=(",", ":")).encode() + b"\n"

    def shift(self, features: ArrayLike, scores: ArrayLike) -> Shift:
        distances = _nearest_distances(np.asarray(features, float) @ self.whitening, self.landmarks)
        total, counted = 0.0, 0
        for verdict, log_odds in _log_odds_by_verdict(scores).items():
            if (usual := self.log_odds.get(verdict)) is not None:
                gap = np.abs(np.quantile(log_odds, _QUANTILES) - usual).mean()
                total += len(log_odds) * float(gap / max(usual.std(), _MIN_STD))
                counted += len(log_odds)
        return Shift(
            float(np.median(distances)) / self.usual_distance / _INPUT_THRESHOLD,
            total / max(counted, 1) / _SCORE_THRESHOLD,
        )


def reference_path(model: Path) -> Path:
    return model.with_suffix(".reference.json")


def checked_reference(text: bytes, version: str) -> DriftReference:
    reference = DriftReference.from_json(text)
    if reference.model != version:
        raise InputError("The reference belongs to another model. Remove it, or use the model's own.")
    return reference


class DriftMonitor:
    """Keeps the features and scores of a random sample of the latest pictures. It is thread-safe."""

    def __init__(self, reference: DriftReference) -> None:
        self._reference = reference
        self._random = random.Random(0)
        self._window: deque[tuple[Sequence[float], float]] = deque(maxlen=WINDOW_SIZE)
        self._lock = threading.Lock()

    @classmethod
    def beside(cls, model: Path, version: str, feature_count: int) -> Self | None:
        """Load the reference next to a model file. Without a valid one, return None rather than fail."""
        try:
            reference = checked_reference(reference_path(model).read_bytes(), version)
        except (OSError, InputError):
            return None
        return cls(reference) if len(reference.whitening) == feature_count else None

    def chosen(self, count: int, share: float) -> list[int]:
        """Pick the indices of about `share` of `count` pictures to add, and fewer once there are enough."""
        if len(self._window) >= MIN_WINDOW_SIZE:
            share *= _LATER_SAMPLING_FACTOR
        return [index for index in range(count) if self._random.random() < share]

    def add(self, features: Sequence[float], score: float) -> None:
        if np.isfinite([*features, score]).all():
            with self._lock:
                self._window.append((features, score))

    def shift(self) -> Shift | None:
        """Return the drift of the sampled pictures, or None until there are enough of them."""
        with self._lock:
            window = list(self._window)
        return self._reference.shift(*zip(*window, strict=True)) if len(window) >= MIN_WINDOW_SIZE else None


def _nearest_distances(points: Numbers, landmarks: Numbers) -> Numbers:
    """Return each point's distance to its nearest landmark: recent pictures may be of just one camera."""
    squares = (points**2).sum(axis=1)[:, None] - 2 * points @ landmarks.T + (landmarks**2).sum(axis=1)
    return np.sqrt(squares.min(axis=1).clip(0))


def _log_odds_by_verdict(scores: ArrayLike) -> dict[str, Numbers]:
    probabilities = np.clip(np.asarray(scores, float), 1e-3, 1 - 1e-3)
    log_odds = np.log(probabilities / (1 - probabilities))
    both = {"healthy": log_odds[log_odds < 0], "faulty": log_odds[log_odds >= 0]}
    return {verdict: each for verdict, each in both.items() if len(each) >= _MIN_SCORES_A_VERDICT}
