"""`pvscope model train`: trains a model on an exported set, and says how it compares with the active one."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from pvscope.errors import InputError, SettingsError
from pvscope.image_models.datasets import active_model_in, read_labelled_set
from pvscope.image_models.drift import reference_path
from pvscope.image_models.model_checks import MODEL_TITLES, check_model
from pvscope.image_models.training.comparison import BETTER, MIN_MODULES, TOO_FEW, UNCLEAR, WORSE, Comparison
from pvscope.settings import load
from pvscope.wording import counted
from pvscope_cli.terminal import echo, echo_lines, with_progress

_TRAIN_EXTRA_PACKAGES = ("torch", "onnx", "safetensors", "huggingface_hub")
_RECIPES = {"el": "pvscope_el.training.own_cells", "ir": "pvscope_ir.training.crops.own"}
# With fewer held-out modules than this, the comparison is said to be rough.
_FEW_MODULES = 30
_VERDICTS = {
    BETTER: "The new model is better on these modules.",
    WORSE: "The new model is worse. Keep the active one.",
    UNCLEAR: "Neither model is clearly better. Review more modules, and train again.",
    TOO_FEW: (
        f"The modules are too few to tell. It takes {MIN_MODULES} held-out ones with a fault, and as many "
        "with a healthy picture. Review more, and train again."
    ),
}


def train_model(folder: Path, out: Path, kind: str, base: str, *, afresh: bool, steps: int | None) -> None:
    """Train on the set in `folder`, write the model to `out`, and print the comparison.

    `kind` may be empty if the set has only one. `base` is the value of --base. With `afresh` a whole new
    model is trained for `steps`; otherwise the active one is fine-tuned.
    """
    if not all(map(find_spec, _TRAIN_EXTRA_PACKAGES)):
        raise SettingsError(
            "Training needs the train extra. In pvscope's folder, run: pip install '.[train]'"
        )
    if out.exists() or not out.parent.is_dir():
        raise InputError(f"{out} exists, or its folder does not. Give -o a new file in a folder that exists.")
    labelled = read_labelled_set(folder)
    kinds = sorted({each.kind for each in labelled if kind in ("", each.kind)})
    if not kinds:
        raise InputError(f"{folder} has no {kind or 'labelled'} pictures. Review some, and export again.")
    if len(kinds) > 1:
        raise InputError(f"{folder} has pictures of both kinds. Give --kind el or --kind ir.")
    kind = kinds[0]
    active, origin = _find_active_model(folder, kind, base)
    try:
        checked = check_model(active.read_bytes())
    except InputError as error:
        raise InputError(f"{active}: {error}") from None
    if checked.kind != kind:
        raise InputError(f"{active} is no {MODEL_TITLES[kind]}. Give --base one that is.")
    echo(f"The active {MODEL_TITLES[kind]} is {checked.version}, {origin}.")

    from pvscope.image_models.training.pipeline import train

    comparison, terms = train(
        import_module(_RECIPES[kind]),
        [each for each in labelled if each.kind == kind],
        active,
        out,
        afresh=afresh,
        steps=steps,
        progress=lambda steps, count: with_progress(steps, count, "Training"),
    )
    echo_lines(comparison_lines(comparison))
    echo(f"Terms: {terms}")
    if afresh and kind == "el":
        echo("The shipped region model is non-commercial too. PVSCOPE_EL_REGIONS=false leaves it out.")
    if reference_path(out).exists():
        echo(f"Wrote {out} and {reference_path(out)}.")
    else:
        echo(f"Wrote {out}. The pictures are too few for a reference, so its shift will not be measured.")
    if comparison.verdict == BETTER:
        echo(f"Roll it out with: pvscope model use {out}")


def comparison_lines(comparison: Comparison) -> Iterator[str]:
    both = comparison.active, comparison.new
    yield (
        f"Held out: {counted(comparison.modules, 'module')}, with {comparison.faulty:,} faulty and "
        f"{comparison.healthy:,} healthy pictures."
    )
    for title, figures in {
        "": ["Active", "New"],
        "Faults missed": [f"{each.missed:,}" for each in both],
        "False alarms": [f"{each.false_alarms:,}" for each in both],
        "Faults misnamed": [f"{each.misnamed:,}" for each in both],
        "Balanced error": [f"{100 * each.balanced:.1f} %" for each in both],
    }.items():
        yield f"  {title:<16}{figures[0]:>9}{figures[1]:>9}"
    yield _VERDICTS[comparison.verdict]
    if comparison.gain:
        low, high = comparison.gain
        yield f"The error changes by between {-100 * high:+.1f} and {-100 * low:+.1f} points (95 % interval)."
        if comparison.modules < _FEW_MODULES:
            yield "So few modules give only a rough figure, and may not stand for the plant."
    yield "Reviews gather where the active model errs, which favours the new one. Check again in use."


def _find_active_model(folder: Path, kind: str, base: str) -> tuple[Path, str]:
    """Return the model to start from and to beat, and a phrase that says where it came from."""
    if kind == "el":
        from pvscope_el.cell_judge import SHIPPED_MODEL as SHIPPED_CELLS
        from pvscope_el.settings import ElSettings

        shipped, configured = SHIPPED_CELLS, load(ElSettings).el_model
    else:
        from pvscope_ir.crops import SHIPPED_MODEL as SHIPPED_CROPS
        from pvscope_ir.settings import IrSettings

        shipped, configured = SHIPPED_CROPS, load(IrSettings).ir_model
    if base and base != "shipped":
        return Path(base), "from --base"
    if not base and active_model_in(folder, kind).exists():
        return active_model_in(folder, kind), "which was rolled out when the set was exported"
    if not base and configured:
        return configured, f"from PVSCOPE_{kind.upper()}_MODEL"
    return shipped, "the shipped one"
