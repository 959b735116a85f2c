"""Quantises the decoder, and grafts it onto the cell model's graph, so that one pass gives both answers."""

import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import TensorProto, compose, helper
from onnxruntime import quantization

from pvscope_el.cell_input import Picture
from pvscope_el.cells import CellClassifier
from pvscope_el.region_finder import GRAFTED_ON_KEY
from pvscope_el.training.region_network import TAP_SCALE, TAPS, Backbone, RegionDecoder, decoder_inputs

_INPUTS = ["blocks", *TAPS]
_PREFIX = "regions/"


class _Feeds:
    def __init__(self, backbone: Backbone, cells: list[Picture]) -> None:
        self._inputs = (decoder_inputs(backbone, [cell], torch.float32) for cell in cells)

    def get_next(self) -> dict[str, Picture] | None:
        inputs = next(self._inputs, [])
        return {name: each.contiguous().numpy() for name, each in zip(_INPUTS, inputs, strict=False)} or None


def _int8(decoder: RegionDecoder, backbone: Backbone, cells: list[Picture], folder: Path) -> onnx.ModelProto:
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
    decoder: RegionDecoder, cell_model: Path, cells: list[Picture], folder: Path, destination: Path
) -> None:
    """`cells` are network inputs, which set the ranges of the activations. `folder` is for scratch files."""
    model = onnx.load(cell_model)
    _graft(model.graph, _int8(decoder, Backbone(cell_model), cells, folder).graph)
    model.metadata_props.add(key=GRAFTED_ON_KEY, value=CellClassifier(cell_model).version)
    onnx.checker.check_model(model)
    destination.parent.mkdir(parents=True, exist_ok=True)
    onnx.save(model, destination)
