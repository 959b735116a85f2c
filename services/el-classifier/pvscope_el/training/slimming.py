"""Slims the wide region model into the two shipped files: python -m pvscope_el.training.slimming"""

import argparse
import re
import tempfile
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from safetensors.torch import load_file
from scipy.linalg import qr
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import mse_loss, pixel_shuffle, unfold

from pvscope.image_models.datasets import data_folder
from pvscope_el.cell_judge import SHIPPED_MODEL
from pvscope_el.preprocessing import standardise
from pvscope_el.regions import SHIPPED_REGION_MODEL
from pvscope_el.training import augmentation, datasets
from pvscope_el.training.cells import export_best_classifier, label_loss
from pvscope_el.training.datasets import Example, MaskedCell, masked_training_cells
from pvscope_el.training.export import write_region_model
from pvscope_el.training.networks import (
    SLIM,
    TAP_SCALE,
    TAPS,
    WIDE,
    CellNetwork,
    CombinedNetwork,
    RegionDecoder,
    open_session,
    slim_network,
    tap_readers,
)
from pvscope_el.training.optimising import BFLOAT16, Schedule, Trainer, run_training
from pvscope_el.training.regions import WIDE_REGION_MODEL, mask_loss, peak_logits

_STEPS = 8000
_LEARNING_RATE = 6e-3
# A batch has cells with labels, then cells with masks, then blends of two, which only the teacher can judge.
_LABELLED, _MASKED, _BLENDED = 6, 4, 2
_HALF_CUT_SHARE = 0.06  # of the batches, which are cropped to look like half-cut cells
_REPLAY_AFTER = 40  # how many batches later the mirrored copy comes
_TEMPERATURE = 2.0  # softens the teacher's probabilities for distillation
_RIDGE = 1e-3  # the penalty when a pruned layer is refitted, relative to its inputs' variance
_MAX_POSITIONS = 512  # of each picture's feature map, on which a pruned layer is refitted
_LOGITS = ("logits", "regions/logits")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wide", type=Path, default=WIDE_REGION_MODEL, help="the region model to learn from")
    parser.add_argument("--out", type=Path, default=SHIPPED_MODEL.parent, help="the folder to write to")
    parser.add_argument("--steps", type=int, default=_STEPS)
    parser.add_argument("--side", type=int, default=Schedule.side, help="the network's input, in pixels")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, help="keep the float weights here while training")
    parser.add_argument("--resume", type=Path, help="start from these weights; with --steps 0, only export")
    options = parser.parse_args(arguments)
    torch.set_num_threads(options.threads)
    cv2.setNumThreads(options.threads)
    torch.manual_seed(0)

    data, teacher = data_folder(), Teacher(options.wide)
    elpv, escdd = datasets.split_by_module(datasets.elpv_cells(data)), datasets.escdd_split(data)
    seen = elpv.train + escdd.train
    schedule = Schedule(options.steps, options.side, learning_rate=_LEARNING_RATE)
    fresh = batches(seen, masked_training_cells(data), schedule)
    square = (batch.pictures for batch in fresh if batch.pictures.shape[-1] == options.side)
    samples = np.concatenate(list(islice(square, 12)))
    if options.resume:
        network = slim_network()
        network.load_state_dict(load_file(options.resume))
    else:
        network = prune(teacher.dequantised(), torch.from_numpy(samples[::4]))
    if options.steps:
        network = run_training(fit(network, teacher, fresh, schedule), options.steps, options.checkpoint)

    cell_model = options.out / SHIPPED_MODEL.name
    export_best_classifier(network.cells, options.side, seen, elpv.validation + escdd.validation, cell_model)
    # The served decoder reads the cell model's bytes, not the features that they stand for.
    for weights, scale in zip(tap_readers(network.decoder), _tap_scales(onnx.load(cell_model)), strict=True):
        weights.data *= scale / TAP_SCALE
    with tempfile.TemporaryDirectory() as scratch:
        region_model = options.out / SHIPPED_REGION_MODEL.name
        write_region_model(network.decoder, cell_model, list(samples[:, 0]), Path(scratch), region_model)


class Teacher:
    """The wide region model. Its int8 file gives the slim network its targets and its first weights."""

    def __init__(self, region_model: Path) -> None:
        self._model = onnx.load(region_model)
        self._scales = _tap_scales(self._model)
        self._model.graph.output.extend(
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in _LOGITS]
            + [helper.make_tensor_value_info(name, TensorProto.UINT8, None) for name in TAPS.values()]
        )
        self._session = open_session(self._model)

    def outputs(self, pictures: NDArray[np.float32]) -> list[Tensor]:
        """Return what `CombinedNetwork` would. In int8 this takes half the time of the float network."""
        each = (self._session.run([*_LOGITS, *TAPS.values()], {"cell": one[None]}) for one in pictures)
        logits, maps, *taps = (torch.from_numpy(np.concatenate(parts)) for parts in zip(*each, strict=True))
        return [logits, maps, *(tap * scale for tap, scale in zip(taps, self._scales, strict=True))]

    @torch.no_grad()
    def dequantised(self) -> CombinedNetwork:
        """Return a float network with the file's weights. Its batch norms hold only the biases."""
        network = CombinedNetwork(CellNetwork(), RegionDecoder()).eval()
        constants = _initializers(self._model)
        for node in self._model.graph.node:
            if node.op_type == "QLinearConv":
                _, input_scale, _, weights, scales, *_, bias = node.input
                kernel = constants[weights] * constants[scales][:, None, None, None]
                offsets = constants[bias] * constants[input_scale] * constants[scales]
                _load_convolution(network, _layer_name(node.name), kernel, offsets)
        for name, weights in network.cells.heads.state_dict().items():
            weights.copy_(constants.get(f"network.heads.{name}", weights))
        for reader, scale in zip(tap_readers(network.decoder), self._scales, strict=True):
            reader.mul_(TAP_SCALE / scale)
        return network


@dataclass(frozen=True)
class Batch:
    pictures: NDArray[np.float32]
    targets: Tensor
    masks: Tensor
    known: Tensor
    somewhere: Tensor


@torch.no_grad()
def prune(wide: CombinedNetwork, pictures: Tensor) -> CombinedNetwork:
    """Make the slim network from the wide one: keep each layer's most informative channels, and refit.

    Training then begins near the wide network's answers, and needs far fewer steps than from random weights.
    """
    slim = slim_network().eval()
    layers = {name: layer for name, layer in slim.named_modules() if isinstance(layer, nn.Conv2d)}
    activations = _activations(wide, pictures, [*layers, "cells.layer1", "cells.layer2", "cells.layer3"])
    for name, (_, output) in activations.items():
        if norm := name in layers and _norm_after(wide, name):
            output += norm.get_parameter("bias")[:, None, None]
    kept: dict[str, Tensor] = {}
    for name in filter(layers.__contains__, activations):
        group, layer = _channel_group(name), layers[name]
        if group not in kept:
            kept[group] = _select_channels(activations[group][1], layer.out_channels)
        inputs, _ = _activations(slim, pictures, [name])[name]
        _refit(layer, _norm_after(slim, name), inputs, activations[name][1][:, kept[group]])
    pooled = torch.cat([kept["cells.layer3"], kept["cells.layer3"] + activations["cells.layer3"][1].shape[1]])
    heads = wide.cells.heads.state_dict()
    slim.cells.heads.load_state_dict(
        {name: each[..., pooled] if each.ndim and name != "2.bias" else each for name, each in heads.items()}
    )
    return slim


def batches(examples: list[Example], cells: list[MaskedCell], schedule: Schedule) -> Iterator[Batch]:
    """Yield an endless stream of augmented batches."""
    rng, side = np.random.default_rng(schedule.seed), schedule.side
    donors, region_donors = augmentation.example_donors(examples), augmentation.masked_donors(cells)
    weights = np.array([cell.weight for cell in cells])
    while True:
        chosen = rng.integers(len(examples), size=_LABELLED + 2 * _BLENDED)
        samples = [augmentation.augment_example(examples[index], donors, side, rng) for index in chosen]
        chosen = rng.choice(len(cells), _MASKED, p=weights / weights.sum())
        views = [augmentation.augment_masked_cell(cells[index], region_donors, side, rng) for index in chosen]
        pictures = [each.pixels for each in samples[:_LABELLED]] + [view.pixels for view in views]
        for one, other in zip(samples[_LABELLED::2], samples[_LABELLED + 1 :: 2], strict=True):
            pictures.append(standardise(one.pixels + np.float32(rng.uniform(0.2, 1)) * other.pixels))
        targets = torch.from_numpy(np.stack([sample.target for sample in samples[:_LABELLED]]))
        masks, known, somewhere = (
            torch.from_numpy(np.stack([getattr(view, name) for view in views])).movedim(-1, 1)
            for name in ("mask", "known", "somewhere")
        )
        if rng.random() < _HALF_CUT_SHARE:  # The fault may have been in the other half.
            halves = np.stack(pictures)[:, None, :, : side // 2].copy()
            masks, known = masks.chunk(2, -1)[0], known.chunk(2, -1)[0]
            yield Batch(halves, targets * np.nan, masks, known, 0 * somewhere)
        else:
            yield Batch(np.stack(pictures)[:, None], targets, masks, known, somewhere)


def fit(
    network: CombinedNetwork, teacher: Teacher, fresh: Iterator[Batch], schedule: Schedule
) -> Iterator[tuple[float, CombinedNetwork]]:
    """Distil the teacher into `network`. After each step, yield the loss and the average of the weights."""
    student = _Student(network)
    trainer = Trainer(student, schedule, adam_rate=3e-3, weight_decay=0.01)
    for batch, teacher_outputs in islice(_taught_batches(teacher, fresh), schedule.steps):
        loss, average = trainer.learn(student(batch, teacher_outputs))
        yield loss, average.network


class _Student(nn.Module):
    """The slim network, with layers that widen its features to compare them with the teacher's."""

    def __init__(self, network: CombinedNetwork) -> None:
        super().__init__()
        self.network = network
        self.widening = nn.ModuleList(nn.Conv2d(slim, wide, 1) for slim, wide in zip(SLIM, WIDE, strict=True))

    def forward(self, batch: Batch, teacher_outputs: list[Tensor]) -> Tensor:
        pictures = torch.from_numpy(batch.pictures).contiguous(memory_format=torch.channels_last)
        with torch.autocast("cpu", torch.bfloat16, enabled=BFLOAT16):
            logits, maps, *features = (each.float() for each in self.network(pictures))
        teacher_logits, teacher_maps, *teacher_features = teacher_outputs
        maps, everywhere = maps.contiguous(), torch.ones_like(teacher_maps, dtype=torch.bool)
        # The teacher's quantised maps are clipped at -8, so any lower logit agrees with them.
        floored = torch.where(teacher_maps < -7.9, maps.clamp(min=-8), maps)
        loss = (
            6 * _distillation_loss(logits, teacher_logits)
            + 30 * _distillation_loss(floored, teacher_maps)
            + 2 * _distillation_loss(peak_logits(maps, everywhere), peak_logits(teacher_maps, everywhere))
            + 0.4 * label_loss(logits[:_LABELLED], batch.targets)
            + 0.5 * mask_loss(maps[_LABELLED:-_BLENDED], batch.masks, batch.known, batch.somewhere)
        )
        for widen, own, expected in zip(self.widening, features, teacher_features, strict=False):
            loss = loss + mse_loss(widen(own).relu(), expected)
        return loss


def _initializers(model: onnx.ModelProto) -> dict[str, Tensor]:
    return {each.name: torch.tensor(numpy_helper.to_array(each)) for each in model.graph.initializer}


def _tap_scales(model: onnx.ModelProto) -> list[float]:
    """Return the quantisation scale of each tap: the value of one step of its bytes."""
    constants = _initializers(model)
    scales = {node.output[0]: node.input[-2] for node in model.graph.node if node.op_type == "QLinearAdd"}
    return [float(constants[scales[tap]]) for tap in TAPS.values()]


def _norm_after(network: nn.Module, name: str) -> nn.Module | None:
    """Return the batch norm that follows the convolution of this name, if there is one."""
    following = name.replace("conv", "bn") if "conv" in name else f"{name[:-1]}1"
    return dict(network.named_modules()).get(following)


def _layer_name(node: str) -> str:
    """Return torch's name for an ONNX node: layer1.0.conv1 for /layer1/layer1.0/conv1/Conv."""
    owner, parts = "decoder" if node.startswith("regions") else "cells", node.split("/")[1:-1]
    whole = [part for part, inner in zip(parts, [*parts[1:], ""], strict=True) if not inner.startswith(part)]
    return ".".join([owner, *whole])


def _load_convolution(network: CombinedNetwork, name: str, kernel: Tensor, offsets: Tensor) -> None:
    if name == "cells.stem":  # It is served on blocks of 2×2 pixels.
        kernel = pixel_shuffle(kernel, 2)[..., 1:, 1:]
    network.get_parameter(f"{name}.weight").copy_(kernel)
    (_norm_after(network, name) or network.get_submodule(name)).get_parameter("bias").copy_(offsets)


def _activations(
    network: CombinedNetwork, pictures: Tensor, names: list[str]
) -> dict[str, tuple[Tensor, Tensor]]:
    """Run the network, and return the input and output of each named layer, in running order."""
    seen: dict[str, tuple[Tensor, Tensor]] = {}
    hooks = [
        network.get_submodule(name).register_forward_hook(
            lambda _, inputs, output, name=name: seen.update({name: (inputs[0], output.clone())})
        )
        for name in names
    ]
    network(pictures)
    for hook in hooks:
        hook.remove()
    return seen


def _select_channels(features: Tensor, count: int) -> Tensor:
    """Choose `count` channels by pivoted QR: each is the one that those before it explain least."""
    values, vectors = torch.linalg.eigh(features.relu().transpose(0, 1).flatten(1).cov().double())
    order = qr((vectors * values.clamp(min=0).sqrt()).T.numpy(), pivoting=True)[2]
    return torch.from_numpy(order[:count]).long().sort().values


def _channel_group(name: str) -> str:
    """Return the layer that chooses this one's channels, since outputs that are added must share them."""
    if name == "cells.stem":
        return "cells.layer1"
    return re.sub(r"\.\d\.(conv2|downsample\.0)$", "", name)


def _refit(layer: nn.Conv2d, norm: nn.Module | None, inputs: Tensor, expected: Tensor) -> None:
    """Fit a slim layer by ridge regression on its own inputs, so that it makes up for the layers before."""
    places = torch.randperm(expected[0, 0].numel())[:_MAX_POSITIONS]
    window = layer.kernel_size[0], 1, layer.kernel_size[0] // 2, layer.stride[0]
    patches = torch.cat([unfold(one[None], *window)[0].T[places] for one in inputs])
    targets = expected.flatten(2)[..., places].transpose(1, 2).flatten(0, 1)
    centred = patches - patches.mean(0)
    gram = (centred.T @ centred).double()
    gram += _RIDGE * gram.diagonal().mean() * torch.eye(len(gram))
    weights = torch.linalg.solve(gram, (centred.T @ targets).double()).float()
    layer.weight.copy_(weights.T.reshape(layer.weight.shape))
    fitted = patches @ weights
    if isinstance(norm, nn.BatchNorm2d):
        spread = {"running_var": fitted.var(0), "weight": (fitted.var(0) + norm.eps).sqrt()}
        norm.load_state_dict(
            {"running_mean": fitted.mean(0), "bias": targets.mean(0), **spread}, strict=False
        )
    else:
        layer.get_parameter("bias").copy_((targets - fitted).mean(0))


def _taught_batches(teacher: Teacher, fresh: Iterator[Batch]) -> Iterator[tuple[Batch, list[Tensor]]]:
    """Yield each batch with the teacher's outputs, then again mirrored, which saves the teacher a pass."""
    earlier: deque[tuple[Batch, list[Tensor]]] = deque()
    for number, batch in enumerate(fresh):
        logits, maps, *features = teacher.outputs(batch.pictures)
        yield batch, [logits, maps, *features]
        axes = [(-1,), (-2,), (-1, -2)][number % 3]  # the student thus averages two of the teacher's views
        pictures = np.flip(batch.pictures, axes).copy()
        mirrored = Batch(
            pictures, batch.targets, batch.masks.flip(axes), batch.known.flip(axes), batch.somewhere
        )
        earlier.append((mirrored, [logits, maps.flip(axes)]))
        if len(earlier) > _REPLAY_AFTER:
            yield earlier.popleft()


def _distillation_loss(logits: Tensor, teacher_logits: Tensor) -> Tensor:
    """Return the mean Kullback-Leibler divergence from the teacher's temperature-softened probabilities."""
    soft_targets = (teacher_logits / _TEMPERATURE).sigmoid()
    entropy = cross_entropy(teacher_logits / _TEMPERATURE, soft_targets)
    return _TEMPERATURE**2 * (cross_entropy(logits / _TEMPERATURE, soft_targets) - entropy)


if __name__ == "__main__":
    main()
