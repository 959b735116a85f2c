"""Giacalone's bag of visual words with a cubic one-against-rest SVM, on the cell model's own training part.

    python -m benchmarks.baselines.visual_words

The thesis describes an 8 px grid by SURF, which is patented and not in OpenCV's wheel, so SIFT stands in.
"""

import cv2
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.cluster import MiniBatchKMeans
from sklearn.metrics import f1_score
from sklearn.svm import SVC

from benchmarks.kept import keep
from pvscope.image_models.datasets import data_folder
from pvscope_el.cell_judge import DEFECTS
from pvscope_el.preprocessing import network_input
from pvscope_el.training import datasets
from pvscope_el.training.datasets import Example

_SIDE, _STEP, _WORDS = 256, 8, 500
_PENALTIES = (0.03, 0.1, 0.3, 1, 3, 10)
# SIFT's window is six times a point's size: 32 px, the smallest of Matlab's bagOfFeatures.
_GRID = [cv2.KeyPoint(x, y, 32 / 6, 0) for y in range(4, _SIDE, _STEP) for x in range(4, _SIDE, _STEP)]


def descriptors(example: Example) -> NDArray[np.float32]:
    grey = cv2.convertScaleAbs(network_input(example.pixels.astype(np.float32), _SIDE), alpha=25, beta=150)
    return np.sqrt(cv2.SIFT.create().compute(grey, _GRID)[1])


def histograms(vocabulary: MiniBatchKMeans, examples: list[Example]) -> NDArray[np.float64]:
    counts = [np.bincount(vocabulary.predict(descriptors(each)), minlength=_WORDS) for each in examples]
    return np.sqrt(np.array(counts) / len(_GRID))


def known(words: NDArray[np.float64], examples: list[Example], label: int) -> tuple[np.ndarray, np.ndarray]:
    truth = np.array([example.target[label] for example in examples])
    return words[~np.isnan(truth)], truth[~np.isnan(truth)]


def best_machine(seen: tuple[np.ndarray, np.ndarray], validation: tuple[np.ndarray, np.ndarray]) -> SVC:
    machines = (
        SVC(C=penalty, kernel="poly", degree=3, gamma=1, coef0=1, class_weight="balanced").fit(*seen)
        for penalty in _PENALTIES
    )
    return max(
        machines, key=lambda each: f1_score(validation[1], each.predict(validation[0]), average="macro")
    )


def main() -> None:
    data = data_folder()
    elpv, escdd = datasets.split_by_module(datasets.elpv_cells(data)), datasets.escdd_split(data)
    parts = elpv.train + escdd.train, elpv.validation + escdd.validation, elpv.test + escdd.test
    sample = np.concatenate([descriptors(example)[::3] for example in parts[0][::6]])
    vocabulary = MiniBatchKMeans(_WORDS, batch_size=4096, n_init=1, random_state=0).fit(sample)
    seen, validation, tested = (histograms(vocabulary, part) for part in parts)
    # Margins are no probabilities. The sigmoid only puts the SVM's own threshold at one half.
    scores = {
        name: expit(
            best_machine(known(seen, parts[0], label), known(validation, parts[1], label)).decision_function(
                tested
            )
        )
        for label, name in enumerate(("defective", *DEFECTS))
    }
    keep("visual_words", pd.DataFrame(scores, pd.Index([each.name for each in parts[2]], name="cell")))


if __name__ == "__main__":
    main()
