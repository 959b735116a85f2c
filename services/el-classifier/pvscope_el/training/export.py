"""Turns trained networks into the ONNX files that are served: quantises, calibrates and joins them."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from onnx import TensorProto, compose, helper, numpy_helper
from onnxruntime import quantization
from scipy.optimize import minimize
from scipy.special import expit
from torch import Tensor, nn
from torch.nn.functional import max_pool2d, pad, pixel_unshuffle

from pvscope_el.cell_judge import CellClassifier
from pvscope_el.preprocessing import SIDE_KEY, Array32, network_input
from pvscope_el.regions import CELL_MODEL_VERSION_KEY
from pvscope_el.training.datasets import DEFECTIVE, Example
from pvscope_el.training.networks import (
    BINARY,
    JOINT,
    SECOND_STAGE,
    TAP_SCALE,
    TAPS,
    Backbone,
    CellNetwork,
    RegionDecoder,
    decoder_inputs,
    open_session,
)

Matrix = NDArray[np.float64]
_Feed = dict[str, Array32]

# A rare defect has only a handful of validation cells, so its scaling is held near the network's own.
_PRIOR_STRENGTH = 8.0
_DECODER_INPUTS = ["blocks", *TAPS]
_PREFIX = "regions/"  # of the decoder's names in the joined graph


@dataclass(frozen=True)
class Calibration:
    """Maps one classifier's logits to six probabilities: defective, then each defect.

    Each is sigmoid(logits · weights + offsets), times any probability that its column of `gate` marks.
    """

    name: str
    weights: Matrix
    offsets: Matrix
    gate: Matrix


def export_int8(network: CellNetwork, side: int, examples: list[Example], folder: Path) -> Path:
    """Write the network in int8, with raw logits, into `folder`. `examples` set the activations' ranges."""
    feeds = (_feed(example, side) for example in examples)
    inputs, axes = [torch.zeros(1, 1, side, side)], {"cell": {2: "height", 3: "width"}}
    return _quantise(_FastStemNetwork(network), inputs, axes, feeds, "MaxPool", folder)


def predict_logits(model: Path, examples: list[Example], side: int) -> Array32:
    """Run a file from `export_int8` on the examples, and return a row of logits for each."""
    session = open_session(onnx.load(model))
    return np.concatenate([session.run(None, _feed(example, side))[0] for example in examples])


def fit_calibrations(logits: Array32, targets: Array32) -> list[Calibration]:
    """Calibrate the two-stage classifier, whose first stage is the binary one, and the joint classifier."""
    columns = list(range(logits.shape[1]))
    return [
        _fit_calibration("two-stage", [BINARY, *columns[SECOND_STAGE]], logits, targets, staged=True),
        _fit_calibration("joint", columns[JOINT], logits, targets, staged=False),
    ]


def write_cell_model(logits_model: Path, calibration: Calibration, side: int, destination: Path) -> None:
    """Append the calibration to the graph and save it, so that serving need not know the chosen heads."""
    model = onnx.load(logits_model)
    graph = model.graph
    constants = {"weights": calibration.weights, "offsets": calibration.offsets, "gate": calibration.gate}
    graph.initializer.extend(
        numpy_helper.from_array(value.astype(np.float32), f"readout_{name}")
        for name, value in constants.items()
    )
    graph.node.extend(
        [
            helper.make_node("Gemm", ["logits", "readout_weights", "readout_offsets"], ["calibrated"]),
            helper.make_node("Sigmoid", ["calibrated"], ["ungated"]),
            helper.make_node("Gemm", ["ungated", "readout_gate", "readout_open"], ["factors"]),
            helper.make_node("Mul", ["ungated", "factors"], ["probabilities"]),
        ]
    )
    always_open = (1 - calibration.gate.sum(axis=0)).astype(np.float32)
    graph.initializer.append(numpy_helper.from_array(always_open, "readout_open"))
    graph.output[0].CopyFrom(helper.make_tensor_value_info("probabilities", onnx.TensorProto.FLOAT, [1, 6]))
    helper.set_model_props(model, {SIDE_KEY: str(side), "pvscope.classifier": calibration.name})
    onnx.checker.check_model(model)
    onnx.save(model, destination)


def write_region_model(
    decoder: RegionDecoder, cell_model: Path, cells: list[Array32], folder: Path, destination: Path
) -> None:
    """Quantise the decoder and graft it onto the cell model, so that one pass gives both answers.

    `cells` are network inputs, which set the ranges of the activations. `folder` is for scratch files.
    """
    model = onnx.load(cell_model)
    _graft(model.graph, _int8_decoder(decoder, Backbone(cell_model), cells, folder).graph)
    model.metadata_props.add(key=CELL_MODEL_VERSION_KEY, value=CellClassifier(cell_model).version)
    onnx.checker.check_model(model)
    destination.parent.mkdir(parents=True, exist_ok=True)
    onnx.save(model, destination)


def _platt_scaling(logits: Array32, truth: Array32) -> tuple[float, float]:
    """Return the slope and offset that fit the known labels best, with a prior that favours no change."""
    known = ~np.isnan(truth)
    scores, labels = logits[known].astype(np.float64), truth[known]

    def cost(line: Matrix) -> tuple[float, Matrix]:
        scaled, change = line[0] * scores + line[1], line - [1, 0]
        error = expit(scaled) - labels
        value = np.sum(np.logaddexp(0, scaled) - labels * scaled) + _PRIOR_STRENGTH / 2 * change @ change
        return float(value), np.array([error @ scores, error.sum()]) + _PRIOR_STRENGTH * change

    slope, offset = minimize(cost, [1.0, 0.0], jac=True).x
    return float(slope), float(offset)


def _fit_calibration(
    name: str, columns: list[int], logits: Array32, targets: Array32, staged: bool
) -> Calibration:
    weights, offsets, gate = np.zeros((logits.shape[1], 6)), np.zeros(6), np.zeros((6, 6))
    for label, column in enumerate(columns):
        rows = np.ones(len(targets), bool)
        if staged and label != DEFECTIVE:
            rows = targets[:, DEFECTIVE] == 1
            gate[DEFECTIVE, label] = 1
        weights[column, label], offsets[label] = _platt_scaling(logits[rows, column], targets[rows, label])
    return Calibration(name, weights, offsets, gate)


def _feed(example: Example, side: int) -> _Feed:
    return {"cell": network_input(example.pixels.astype(np.float32), side)[None, None]}


class _FastStemNetwork(nn.Module):
    """The same function as the trained network, with a stem that is several times faster in int8.

    onnxruntime's fast kernels need channels in fours, so each 2×2 block of pixels becomes four channels.
    """

    def __init__(self, network: CellNetwork) -> None:
        super().__init__()
        self.network = network
        self.stem = nn.Conv2d(4, network.stem.out_channels, 4)
        self.stem.weight.data = pixel_unshuffle(pad(network.stem.weight.data, (1, 0, 1, 0)), 2).contiguous()
        self.stem.bias = network.stem.bias

    def forward(self, cell: Tensor) -> Tensor:
        padded = pad(cell, (4, 2, 4, 2))
        blocks = torch.cat([padded[:, :, row::2, column::2] for row in (0, 1) for column in (0, 1)], 1)
        return self.network.logits(self.network.stages(max_pool2d(self.stem(blocks).relu(), 3, 2, 1)))


def _quantise(
    network: nn.Module,
    inputs: list[Tensor],
    dynamic_axes: dict[str, dict[int, str]],
    feeds: Iterator[_Feed],
    resampling_op: str,
    folder: Path,
    **extra_options: object,
) -> Path:
    """Trace a network into `folder` and quantise it. The keys of `dynamic_axes` name its `inputs`."""
    exact, quantised = folder / "float.onnx", folder / "int8.onnx"
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        torch.onnx.export(
            network.eval(),
            tuple(inputs),
            exact,
            input_names=list(dynamic_axes),
            output_names=["logits"],
            dynamic_axes=dynamic_axes,
            opset_version=17,
            dynamo=False,  # tracing needs no further package, and writes no source paths into the file
        )
    quantization.quantize_static(
        exact,
        quantised,
        _CalibrationReader(feeds),
        op_types_to_quantize=["Conv", "Add", "Relu", resampling_op],
        quant_format=quantization.QuantFormat.QOperator,
        per_channel=True,
        reduce_range=True,  # with 7-bit weights, the 16-bit sums of a CPU without VNNI cannot saturate
        activation_type=quantization.QuantType.QUInt8,
        weight_type=quantization.QuantType.QInt8,
        extra_options=extra_options,
    )
    return quantised


class _CalibrationReader:
    """Gives onnxruntime's quantiser the inputs that set the ranges of the activations."""

    def __init__(self, feeds: Iterator[_Feed]) -> None:
        self._feeds = feeds

    def get_next(self) -> _Feed | None:
        return next(self._feeds, None)


def _int8_decoder(
    decoder: RegionDecoder, backbone: Backbone, cells: list[Array32], folder: Path
) -> onnx.ModelProto:
    def feed(cell: Array32) -> _Feed:
        tensors = decoder_inputs(backbone, [cell], torch.float32)
        return {name: each.contiguous().numpy() for name, each in zip(_DECODER_INPUTS, tensors, strict=True)}

    inputs = decoder_inputs(backbone, cells[:1], torch.float32)
    axes = {name: {2: f"{name}_height", 3: f"{name}_width"} for name in _DECODER_INPUTS}
    stored = [{"scale": np.array(TAP_SCALE, np.float32), "zero_point": np.array(0, np.uint8)}]
    # Logits near zero decide the answer, so the 256 levels are spent there.
    decisive = [{"rmin": np.array(-8, np.float32), "rmax": np.array(8, np.float32)}]
    ranges = {**dict.fromkeys(TAPS, stored), "logits": decisive}
    int8 = _quantise(decoder, inputs, axes, map(feed, cells), "Resize", folder, TensorQuantOverrides=ranges)
    return compose.add_prefix(onnx.load(int8), _PREFIX)


def _graft(graph: onnx.GraphProto, decoder: onnx.GraphProto) -> None:
    """Append the decoder's graph to the cell model's, connected to its taps, with the output `maps`."""
    taps = {_PREFIX + name: tensor for name, tensor in TAPS.items()}
    # The features are bytes already, so the nodes that would quantise them are left out.
    joins = {node.output[0]: taps[node.input[0]] for node in decoder.node if set(node.input) & set(taps)}
    graph.node.append(helper.make_node("SpaceToDepth", ["cell"], [f"{_PREFIX}blocks"], blocksize=4))
    for node in decoder.node:
        if node.output[0] not in joins:
            node.input[:] = [joins.get(name, name) for name in node.input]
            graph.node.append(node)
    graph.initializer.extend(decoder.initializer)
    graph.node.append(helper.make_node("Sigmoid", [f"{_PREFIX}logits"], ["maps"]))
    graph.output.append(helper.make_tensor_value_info("maps", TensorProto.FLOAT, [1, None, None, None]))
