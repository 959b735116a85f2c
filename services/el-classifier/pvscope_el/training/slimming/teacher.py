"""The wide region model, whose int8 file both answers for the slim one and gives it its first weights."""

from pathlib import Path

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from onnxruntime import InferenceSession, SessionOptions
from torch import Tensor, nn
from torch.nn.functional import pixel_shuffle

from pvscope_el.training.cell_network import CellNetwork
from pvscope_el.training.region_network import TAP_SCALE, TAPS, RegionDecoder
from pvscope_el.training.slimming.network import WholeNetwork, tap_readers

_LOGITS = ("logits", "regions/logits")


def constants_of(model: onnx.ModelProto) -> dict[str, Tensor]:
    return {each.name: torch.tensor(numpy_helper.to_array(each)) for each in model.graph.initializer}


def tap_steps(model: onnx.ModelProto) -> list[float]:
    """What one step of each tap's bytes is worth."""
    constants = constants_of(model)
    scales = {node.output[0]: node.input[-2] for node in model.graph.node if node.op_type == "QLinearAdd"}
    return [float(constants[scales[tap]]) for tap in TAPS.values()]


def norm_after(network: nn.Module, name: str) -> nn.Module | None:
    """The batch norm that follows the convolution of this name."""
    following = name.replace("conv", "bn") if "conv" in name else f"{name[:-1]}1"
    return dict(network.named_modules()).get(following)


class Teacher:
    def __init__(self, region_model: Path) -> None:
        self._model = onnx.load(region_model)
        self._steps = tap_steps(self._model)
        self._model.graph.output.extend(
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in _LOGITS]
            + [helper.make_tensor_value_info(name, TensorProto.UINT8, None) for name in TAPS.values()]
        )
        options = SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        self._session = InferenceSession(self._model.SerializeToString(), options, ["CPUExecutionProvider"])

    def answers(self, pictures: NDArray[np.float32]) -> list[Tensor]:
        """As WholeNetwork gives them. In int8 this takes half the time of the float network."""
        each = (self._session.run([*_LOGITS, *TAPS.values()], {"cell": one[None]}) for one in pictures)
        logits, maps, *taps = (torch.from_numpy(np.concatenate(parts)) for parts in zip(*each, strict=True))
        return [logits, maps, *(tap * step for tap, step in zip(taps, self._steps, strict=True))]

    @torch.no_grad()
    def in_floats(self) -> WholeNetwork:
        """The file's weights in a network, whose batch norms hold only the biases."""
        network, constants = WholeNetwork(CellNetwork(), RegionDecoder()).eval(), constants_of(self._model)
        for node in self._model.graph.node:
            if node.op_type == "QLinearConv":
                _, input_step, _, weights, steps, *_, bias = node.input
                kernel = constants[weights] * constants[steps][:, None, None, None]
                offsets = constants[bias] * constants[input_step] * constants[steps]
                _load(network, _layer_name(node.name), kernel, offsets)
        for name, weights in network.cells.heads.state_dict().items():
            weights.copy_(constants.get(f"network.heads.{name}", weights))
        for reader, step in zip(tap_readers(network.decoder), self._steps, strict=True):
            reader.mul_(TAP_SCALE / step)
        return network


def _layer_name(node: str) -> str:
    """The exporter writes layer1.0.conv1 as /layer1/layer1.0/conv1/Conv."""
    owner, parts = "decoder" if node.startswith("regions") else "cells", node.split("/")[1:-1]
    whole = [part for part, inner in zip(parts, [*parts[1:], ""], strict=True) if not inner.startswith(part)]
    return ".".join([owner, *whole])


def _load(network: WholeNetwork, name: str, kernel: Tensor, offsets: Tensor) -> None:
    if name == "cells.stem":  # It is served on blocks of 2×2 pixels.
        kernel = pixel_shuffle(kernel, 2)[..., 1:, 1:]
    network.get_parameter(f"{name}.weight").copy_(kernel)
    (norm_after(network, name) or network.get_submodule(name)).get_parameter("bias").copy_(offsets)
