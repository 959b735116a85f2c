"""How far a model's recent inputs and scores lie from those that it learnt on. See docs/models.md.

Neither measure asks how many pictures are faulty, since a plant has far fewer than any training set.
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

FORMAT = 1
WINDOW_SIZE, MIN_WINDOW_SIZE = 200, 50

_LANDMARKS = 200
_LATER_PACE = 0.25
# A shift begins at so many times the held-out pictures' median distance, or standard deviations of scores.
# The validation modules and labs, each taken alone, reach 1.4 and 1.2.
_MOST_DISTANCES, _MOST_DEVIATIONS = 2.0, 1.5
_LEVELS = np.linspace(0.05, 0.95, 19)
_LEAST_OF_A_VERDICT = 5
_LEAST_DEVIATION = 0.5


class Shift(NamedTuple):
    """Above 1, each is a shift."""

    inputs: float
    scores: float


@dataclass(frozen=True)
class DriftReference:
    model: str
    """The version of the model whose scores these are."""
    whitening: Numbers
    landmarks: Numbers
    """The whitened traits of some training pictures."""
    usual_distance: float
    log_odds: dict[str, Numbers]
    """Quantiles of the held-out scores, apart for each verdict."""

    @classmethod
    def of(cls, model: str, trained_on: ArrayLike, held_out: ArrayLike, held_out_scores: ArrayLike) -> Self:
        """The first two have a row of traits for each picture."""
        traits = np.asarray(trained_on, float)
        variances, axes = np.linalg.eigh(np.cov(traits.T))
        whitening = (axes / np.sqrt(variances + 1e-4)).round(3)
        landmarks = (np.random.default_rng(0).permutation(traits)[:_LANDMARKS] @ whitening).round(2)
        usual = np.median(_distances(np.asarray(held_out, float) @ whitening, landmarks))
        log_odds = {
            verdict: np.quantile(each, _LEVELS).round(3)
            for verdict, each in _by_verdict(held_out_scores).items()
        }
        return cls(model, whitening, landmarks, max(round(float(usual), 3), 0.1), log_odds)

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        try:
            stored: Any = json.loads(text)
            if stored["format"] != FORMAT:
                raise InputError("A later pvscope wrote the model's reference. Upgrade pvscope.")
            whitening, landmarks = (np.array(stored[name], float) for name in ("whitening", "landmarks"))
            log_odds = {name: np.array(each, float) for name, each in stored["log_odds"].items()}
            reference = cls(stored["model"], whitening, landmarks, float(stored["usual_distance"]), log_odds)
            numbers = np.concatenate([whitening.ravel(), landmarks.ravel(), *log_odds.values()])
            if (
                landmarks.ndim == 2
                and whitening.shape == landmarks.shape[1:] * 2
                and all(each.shape == _LEVELS.shape for each in log_odds.values())
                and np.isfinite(numbers).all()
                and 0 < reference.usual_distance < np.inf
            ):
                return reference
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            pass
        raise InputError("The model's reference is damaged. Use the one that was written with the model.")

    def to_json(self) -> bytes:
        stored = {"format": FORMAT, **vars(self)}
        return json.dumps(stored, default=np.ndarray.tolist, separators=(",", ":")).encode() + b"\n"

    def shift(self, traits: ArrayLike, scores: ArrayLike) -> Shift:
        distances = _distances(np.asarray(traits, float) @ self.whitening, self.landmarks)
        moved, counted = 0.0, 0
        for verdict, log_odds in _by_verdict(scores).items():
            if (usual := self.log_odds.get(verdict)) is not None:
                gap = np.abs(np.quantile(log_odds, _LEVELS) - usual).mean()
                moved += len(log_odds) * float(gap / max(usual.std(), _LEAST_DEVIATION))
                counted += len(log_odds)
        return Shift(
            float(np.median(distances)) / self.usual_distance / _MOST_DISTANCES,
            moved / max(counted, 1) / _MOST_DEVIATIONS,
        )


def reference_path(model: Path) -> Path:
    return model.with_suffix(".reference.json")


def checked_reference(text: bytes, version: str) -> DriftReference:
    reference = DriftReference.from_json(text)
    if reference.model != version:
        raise InputError("The reference belongs to another model. Remove it, or use the model's own.")
    return reference


class DriftMonitor:
    """The traits and scores of a random share of the latest pictures. It can serve many threads."""

    def __init__(self, reference: DriftReference) -> None:
        self._reference = reference
        self._chance = random.Random(0)
        self._window: deque[tuple[Sequence[float], float]] = deque(maxlen=WINDOW_SIZE)
        self._lock = threading.Lock()

    @classmethod
    def beside(cls, model: Path, version: str, traits: int) -> Self | None:
        """None where the model has no reference that fits. That must not keep it from serving."""
        try:
            reference = checked_reference(reference_path(model).read_bytes(), version)
        except (OSError, InputError):
            return None
        return cls(reference) if len(reference.whitening) == traits else None

    def chosen(self, count: int, share: float) -> list[int]:
        """Which of so many pictures to add. Once there are enough to tell, fewer are taken."""
        if len(self._window) >= MIN_WINDOW_SIZE:
            share *= _LATER_PACE
        return [index for index in range(count) if self._chance.random() < share]

    def add(self, traits: Sequence[float], score: float) -> None:
        if np.isfinite([*traits, score]).all():
            with self._lock:
                self._window.append((traits, score))

    def shift(self) -> Shift | None:
        """None until there are enough pictures to tell."""
        with self._lock:
            window = list(self._window)
        return self._reference.shift(*zip(*window, strict=True)) if len(window) >= MIN_WINDOW_SIZE else None


def _distances(points: Numbers, landmarks: Numbers) -> Numbers:
    """To the nearest landmark, so that a window may show just one of the training set's cameras."""
    squares = (points**2).sum(axis=1)[:, None] - 2 * points @ landmarks.T + (landmarks**2).sum(axis=1)
    return np.sqrt(squares.min(axis=1).clip(0))


def _by_verdict(scores: ArrayLike) -> dict[str, Numbers]:
    chances = np.clip(np.asarray(scores, float), 1e-3, 1 - 1e-3)
    log_odds = np.log(chances / (1 - chances))
    both = {"healthy": log_odds[log_odds < 0], "faulty": log_odds[log_odds >= 0]}
    return {verdict: each for verdict, each in both.items() if len(each) >= _LEAST_OF_A_VERDICT}
