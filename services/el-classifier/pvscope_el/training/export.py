"""Turns the heads' logits into calibrated probabilities, one way for each classifier.

From a trained network to the int8 ONNX file that is served.

Quantises the decoder, and grafts it onto the cell model's graph, so that one pass gives both answers.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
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
)

Matrix = NDArray[np.float64]

# A rare defect has a handful of validation cells, so its scaling is held near the network's own.
_PRIOR_STRENGTH = 8.0


@dataclass(frozen=True)
class Calibration:
    """Six probabilities: defective, then each defect.

    Each is sigmoid(logits · weights + offsets), times any probability that its column of `gate` marks.
    """

    name: str
    weights: Matrix
    offsets: Matrix
    gate: Matrix


def _platt(logits: Array32, truth: Array32) -> tuple[float, float]:
    """The slope and offset that fit the known labels best."""
    known = ~np.isnan(truth)
    scores, labels = logits[known].astype(np.float64), truth[known]

    def cost(line: Matrix) -> tuple[float, Matrix]:
        scaled, drift = line[0] * scores + line[1], line - [1, 0]
        error = expit(scaled) - labels
        value = np.sum(np.logaddexp(0, scaled) - labels * scaled) + _PRIOR_STRENGTH / 2 * drift @ drift
        return float(value), np.array([error @ scores, error.sum()]) + _PRIOR_STRENGTH * drift

    slope, offset = minimize(cost, [1.0, 0.0], jac=True).x
    return float(slope), float(offset)


def _fitted(name: str, columns: list[int], logits: Array32, targets: Array32, staged: bool) -> Calibration:
    weights, offsets, gate = np.zeros((logits.shape[1], 6)), np.zeros(6), np.zeros((6, 6))
    for label, column in enumerate(columns):
        rows = np.ones(len(targets), bool)
        if staged and label != DEFECTIVE:
            rows = targets[:, DEFECTIVE] == 1
            gate[DEFECTIVE, label] = 1
        weights[column, label], offsets[label] = _platt(logits[rows, column], targets[rows, label])
    return Calibration(name, weights, offsets, gate)


def fit_calibrations(logits: Array32, targets: Array32) -> list[Calibration]:
    """The two-stage classifier, whose first stage is the binary one, and the joint classifier."""
    columns = list(range(logits.shape[1]))
    return [
        _fitted("two-stage", [BINARY, *columns[SECOND_STAGE]], logits, targets, staged=True),
        _fitted("joint", columns[JOINT], logits, targets, staged=False),
    ]


def _feed(example: Example, side: int) -> dict[str, Array32]:
    return {"cell": network_input(example.pixels.astype(np.float32), side)[None, None]}


class _CellFeeds:
    def __init__(self, examples: list[Example], side: int) -> None:
        self._feeds = (_feed(example, side) for example in examples)

    def get_next(self) -> dict[str, Array32] | None:
        return next(self._feeds, None)


class _Served(nn.Module):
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


def export_int8(network: CellNetwork, side: int, examples: list[Example], folder: Path) -> Path:
    """Write the network with its raw logits. `examples` set the ranges of the activations."""
    exact, quantised = folder / "float.onnx", folder / "int8.onnx"
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # The tracing exporter needs no further package, and writes no source paths into the file.
        torch.onnx.export(
            _Served(network).eval(),
            (torch.zeros(1, 1, side, side),),
            exact,
            input_names=["cell"],
            output_names=["logits"],
            dynamic_axes={"cell": {2: "height", 3: "width"}},
            opset_version=17,
            dynamo=False,
        )
    quantization.quantize_static(
        exact,
        quantised,
        _CellFeeds(examples, side),
        op_types_to_quantize=["Conv", "Add", "Relu", "MaxPool"],
        quant_format=quantization.QuantFormat.QOperator,
        per_channel=True,
        # With 7-bit weights, the 16-bit sums of a CPU without VNNI cannot saturate.
        reduce_range=True,
        activation_type=quantization.QuantType.QUInt8,
        weight_type=quantization.QuantType.QInt8,
    )
    return quantised


def predict_logits(model: Path, examples: list[Example], side: int) -> Array32:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    return np.concatenate([session.run(None, _feed(example, side))[0] for example in examples])


def write_cell_model(logits_model: Path, readout: Calibration, side: int, destination: Path) -> None:
    """Append `readout` to the graph, so that serving need not know which heads were chosen."""
    model = onnx.load(logits_model)
    graph = model.graph
    constants = {"weights": readout.weights, "offsets": readout.offsets, "gate": readout.gate}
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
    always_open = (1 - readout.gate.sum(axis=0)).astype(np.float32)
    graph.initializer.append(numpy_helper.from_array(always_open, "readout_open"))
    graph.output[0].CopyFrom(helper.make_tensor_value_info("probabilities", onnx.TensorProto.FLOAT, [1, 6]))
    helper.set_model_props(model, {SIDE_KEY: str(side), "pvscope.classifier": readout.name})
    onnx.checker.check_model(model)
    onnx.save(model, destination)


_INPUTS = ["blocks", *TAPS]
_PREFIX = "regions/"


class _Feeds:
    def __init__(self, backbone: Backbone, cells: list[Array32]) -> None:
        self._inputs = (decoder_inputs(backbone, [cell], torch.float32) for cell in cells)

    def get_next(self) -> dict[str, Array32] | None:
        inputs = next(self._inputs, [])
        return {name: each.contiguous().numpy() for name, each in zip(_INPUTS, inputs, strict=False)} or None


def _int8(decoder: RegionDecoder, backbone: Backbone, cells: list[Array32], folder: Path) -> onnx.ModelProto:
    exact, quantised = folder / "float.onnx", folder / "int8.onnx"
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        torch.onnx.export(
            decoder.eval(),
            tuple(decoder_inputs(backbone, cells[:1], torch.float32)),
            exact,
            input_names=_INPUTS,
            output_names=["logits"],
            dynamic_axes={name: {2: f"{name}_height", 3: f"{name}_width"} for name in _INPUTS},
            opset_version=17,
            dynamo=False,
        )
    stored = [{"scale": np.array(TAP_SCALE, np.float32), "zero_point": np.array(0, np.uint8)}]
    # The answer turns on logits near zero, so the bytes are spent there.
    decisive = [{"rmin": np.array(-8, np.float32), "rmax": np.array(8, np.float32)}]
    quantization.quantize_static(
        exact,
        quantised,
        _Feeds(backbone, cells),
        op_types_to_quantize=["Conv", "Add", "Relu", "Resize"],
        quant_format=quantization.QuantFormat.QOperator,
        per_channel=True,
        reduce_range=True,
        activation_type=quantization.QuantType.QUInt8,
        weight_type=quantization.QuantType.QInt8,
        extra_options={"TensorQuantOverrides": {**dict.fromkeys(TAPS, stored), "logits": decisive}},
    )
    return compose.add_prefix(onnx.load(quantised), _PREFIX)


def _graft(graph: onnx.GraphProto, decoder: onnx.GraphProto) -> None:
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


def write_region_model(
    decoder: RegionDecoder, cell_model: Path, cells: list[Array32], folder: Path, destination: Path
) -> None:
    """`cells` are network inputs, which set the ranges of the activations. `folder` is for scratch files."""
    model = onnx.load(cell_model)
    _graft(model.graph, _int8(decoder, Backbone(cell_model), cells, folder).graph)
    model.metadata_props.add(key=CELL_MODEL_VERSION_KEY, value=CellClassifier(cell_model).version)
    onnx.checker.check_model(model)
    destination.parent.mkdir(parents=True, exist_ok=True)
    onnx.save(model, destination)
