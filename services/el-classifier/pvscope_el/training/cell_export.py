"""From a trained network to the int8 ONNX file that is served."""

import warnings
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import torch
from onnx import helper, numpy_helper
from onnxruntime import quantization
from torch import Tensor, nn
from torch.nn.functional import max_pool2d, pad, pixel_unshuffle

from pvscope_el.cell_input import Picture, network_input
from pvscope_el.cells import SIDE_KEY
from pvscope_el.training.cell_calibration import Readout
from pvscope_el.training.cell_data import Example
from pvscope_el.training.cell_network import CellNetwork


def _feed(example: Example, side: int) -> dict[str, Picture]:
    return {"cell": network_input(example.pixels.astype(np.float32), side)[None, None]}


class _Feeds:
    def __init__(self, examples: list[Example], side: int) -> None:
        self._feeds = (_feed(example, side) for example in examples)

    def get_next(self) -> dict[str, Picture] | None:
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
        _Feeds(examples, side),
        op_types_to_quantize=["Conv", "Add", "Relu", "MaxPool"],
        quant_format=quantization.QuantFormat.QOperator,
        per_channel=True,
        # With 7-bit weights, the 16-bit sums of a CPU without VNNI cannot saturate.
        reduce_range=True,
        activation_type=quantization.QuantType.QUInt8,
        weight_type=quantization.QuantType.QInt8,
    )
    return quantised


def logits_of(model: Path, examples: list[Example], side: int) -> Picture:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    return np.concatenate([session.run(None, _feed(example, side))[0] for example in examples])


def write_served_model(logits_model: Path, readout: Readout, side: int, destination: Path) -> None:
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
