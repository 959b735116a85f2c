"""Training a model on a labelled set, writing its drift reference, and comparing it with the active model."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import onnx
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.image_models.datasets import LabelledPicture
from pvscope.image_models.drift import DriftReference, reference_path
from pvscope.image_models.model_checks import TERMS_KEY, check_model
from pvscope.image_models.training.comparison import Comparison, Faults, compare
from pvscope.pictures import decode_grey

Progress = Callable[[Iterable[Any], int], Iterable[Any]]
"""Wraps the steps of a training run, given their number, to show progress."""

_HELD_OUT_PERCENT = 30

_MIN_OF_EACH, _MIN_MODULES = 5, 4
_MIN_FOR_REFERENCE = 20
_CALIBRATION_EVERY = 6
_MAX_MEGAPIXELS = 25


class Recipe(Protocol):
    """The steps that differ between kinds of model. A module in a service's `training` package has them."""

    SHIPPED_TERMS: str
    OWN_TERMS: str

    def usable(self, labelled: Sequence[LabelledPicture]) -> list[LabelledPicture]: ...

    def fine_tune(self, base: Path, seen: Sequence[LabelledPicture], out: Path) -> None: ...

    def train_afresh(
        self, seen: Sequence[LabelledPicture], steps: int | None, progress: Progress, out: Path
    ) -> None: ...

    def judge(self, model: Path, labelled: Sequence[LabelledPicture]) -> list[tuple[float, Faults]]:
        """Return each picture's fault probability and labels, using the same code as the service."""

    def features_of(self, picture: NDArray[Any]) -> list[float]: ...


def load_picture(labelled: LabelledPicture) -> NDArray[Any]:
    try:
        picture = decode_grey(labelled.path.read_bytes(), _MAX_MEGAPIXELS)
    except OSError as error:
        raise InputError(f"{labelled.path}: {error.strerror}. Restore the file.") from None
    except InputError as fault:
        raise InputError(f"{labelled.path}: {fault}") from None
    if min(picture.shape) < 8:
        raise InputError(f"{labelled.path} is too small to learn from. Remove its line from the labels.")
    return picture


def balancing_weights(labelled: Sequence[LabelledPicture]) -> NDArray[np.float64]:
    """Return weights that give faulty and healthy pictures the same total.

    Otherwise the dozens of healthy cells from one rejected finding would teach that nothing is a fault.
    """
    faulty = np.array([bool(each.faults) for each in labelled], int)
    counts = np.bincount(faulty, minlength=2)
    return counts.min() / counts[faulty]


def split_for_calibration(
    seen: Sequence[LabelledPicture],
) -> tuple[list[LabelledPicture], list[LabelledPicture]]:
    """Split by module into a part to fit and a part to calibrate on, each oversampled to balance."""
    with_faults = {each.module for each in seen if each.faults}
    modules = sorted({each.module for each in seen}, key=lambda module: (module in with_faults, module))
    # The faulty modules come last, so counting from the end gives the calibration one of them.
    apart = set(modules[::-_CALIBRATION_EVERY])
    fit, calibration = ([each for each in seen if (each.module in apart) == side] for side in (False, True))
    _check_enough(fit)
    return _oversample(fit), _oversample(calibration)


def _split(labelled: Sequence[LabelledPicture]) -> tuple[list[LabelledPicture], list[LabelledPicture]]:
    seen = [each for each in labelled if each.split_bucket >= _HELD_OUT_PERCENT]
    held_out = [each for each in labelled if each.split_bucket < _HELD_OUT_PERCENT]
    _check_enough(seen)
    if not held_out:
        raise InputError("No module fell into the part that is held out. Review more modules.")
    return seen, held_out


def train(
    recipe: Recipe,
    labelled: Sequence[LabelledPicture],
    active: Path,
    out: Path,
    *,
    afresh: bool = False,
    steps: int | None = None,
    progress: Progress = lambda steps, count: steps,
) -> tuple[Comparison, str]:
    """Write a new model to `out`, with its drift reference if enough pictures are held out.

    Returns the comparison with the active model, and the new model's terms of use.
    """
    seen, held_out = _split(recipe.usable(labelled))
    before = recipe.judge(active, held_out)
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "model.onnx")
        if afresh:
            recipe.train_afresh(seen, steps, progress, draft)
        else:
            recipe.fine_tune(active, seen, draft)
        _add_terms(draft, recipe.OWN_TERMS if afresh else recipe.SHIPPED_TERMS)
        checked = check_model(draft.read_bytes())
        scores, predicted = zip(*recipe.judge(draft, held_out), strict=True)
        shutil.copyfile(draft, out)
    reference_path(out).unlink(missing_ok=True)
    if min(len(seen), len(held_out)) >= _MIN_FOR_REFERENCE:
        features = ([recipe.features_of(load_picture(each)) for each in part] for part in (seen, held_out))
        reference_path(out).write_bytes(
            DriftReference.of(checked.version, next(features), next(features), scores).to_json()
        )
    return compare(held_out, [labels for _, labels in before], predicted), checked.terms


def _check_enough(seen: Sequence[LabelledPicture]) -> None:
    faulty, modules = sum(bool(each.faults) for each in seen), len({each.module for each in seen})
    if min(faulty, len(seen) - faulty) < _MIN_OF_EACH or modules < _MIN_MODULES:
        raise InputError(
            f"There is too little to learn from: {faulty:,} faulty and {len(seen) - faulty:,} healthy "
            f"pictures of {modules:,} modules, once some are held out. It takes {_MIN_OF_EACH} of each, "
            f"from {_MIN_MODULES} modules. Review more; in EL, label the faulty cells one by one."
        )


def _oversample(labelled: Sequence[LabelledPicture]) -> list[LabelledPicture]:
    fewer, more = sorted(
        ([each for each in labelled if bool(each.faults) == side] for side in (False, True)), key=len
    )
    return more + fewer * (len(more) // max(len(fewer), 1))


def _add_terms(path: Path, terms: str) -> None:
    """Record the terms of use in the model. A fine-tuned model keeps those of the model that it began as."""
    model = onnx.load(path)
    if all(each.key != TERMS_KEY for each in model.metadata_props):
        model.metadata_props.add(key=TERMS_KEY, value=terms)
        onnx.save(model, path)
