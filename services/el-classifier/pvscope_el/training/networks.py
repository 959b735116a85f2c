"""The networks: a cell classifier, a region decoder that reads its features, and the two combined."""

from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import torch
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from onnx import helper
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn.functional import dropout2d, interpolate, pixel_unshuffle

from pvscope_el.preprocessing import Array32

PRETRAINED = "timm/resnet18.a1_in1k"

Widths = tuple[int, int, int]
WIDE: Widths = (64, 128, 256)
SLIM: Widths = (32, 64, 128)
_SLIM_DECODER_WIDTH = 16
_MAP_CHANNELS = 4

# Columns of the cell network's logits.
BINARY = 0  # defective or not
SECOND_STAGE = slice(1, 6)  # which defects, given that the cell is defective
JOINT = slice(6, 12)  # defective, and each defect, all at once
GRADE_LOGIT = 12  # ELPV's four-level grade

# The decoder's inputs, and the int8 tensors of the cell model that feed them: the end of each stage.
TAPS = {
    name: f"/layer{stage}/layer{stage}.1/Add_output_0_quantized"
    for stage, name in enumerate(("fine", "middle", "coarse"), start=1)
}
TAP_SCALE = 1 / 64  # the decoder reads the taps' bytes times this, so the two join without requantising


class CellNetwork(nn.Module):
    """ResNet-18 cut after its third stage, with Grisanti's three classifiers as heads."""

    def __init__(self, widths: Widths = WIDE) -> None:
        """`widths` are the numbers of channels that leave the three stages."""
        super().__init__()
        fine, middle, coarse = widths
        # The stem keeps its ImageNet weights, which saves a fifth of the training time.
        self.stem = nn.Conv2d(1, fine, 7, 2, 3).requires_grad_(False)
        self.layer1 = nn.Sequential(_ResidualBlock(fine, fine), _ResidualBlock(fine, fine))
        self.layer2 = nn.Sequential(_ResidualBlock(fine, middle), _ResidualBlock(middle, middle))
        self.layer3 = nn.Sequential(_ResidualBlock(middle, coarse), _ResidualBlock(coarse, coarse))
        self.heads = nn.Sequential(
            nn.BatchNorm1d(2 * coarse), nn.Dropout(0.2), nn.Linear(2 * coarse, GRADE_LOGIT + 1)
        )
        self.regions = nn.Conv2d(coarse, 2, 1)  # an auxiliary head, for cracks and inactive parts
        nn.init.constant_(self.regions.get_parameter("bias"), -4.0)

    def stages(self, stem: Tensor) -> Tensor:
        features: Tensor = self.layer3(self.layer2(self.layer1(stem)))
        return features

    def pooled_stem(self, cells: Tensor) -> Tensor:
        return torch.relu_(nn.functional.max_pool2d(self.stem(cells), 3, 2, 1))

    def features(self, cells: Tensor) -> Tensor:
        return self.stages(self.pooled_stem(cells))

    def logits(self, features: Tensor) -> Tensor:
        """Pool and classify. Mean pooling sees faults that cover the cell, and max pooling small ones."""
        logits: Tensor = self.heads(torch.cat([features.mean((2, 3)), features.amax((2, 3))], 1))
        return logits

    def forward(self, cells: Tensor) -> Tensor:
        return self.logits(self.features(cells))


class RegionDecoder(nn.Module):
    """A light decoder that gives a map of logits for each region label, at a quarter of the cell's size."""

    def __init__(self, widths: Widths = WIDE, inner: int = 32) -> None:
        """`widths` are those of the cell model's stages."""
        super().__init__()
        fine, middle, coarse = widths
        self.coarse = nn.Sequential(_layer(coarse, 96, 1), _layer(96, 64, 3))
        self.from_middle = _layer(middle, 64, 1)
        self.middle = nn.Sequential(_layer(64, 2 * inner, 3), _layer(2 * inner, 32, 3))
        self.from_fine = _layer(fine, 32, 1)
        # The features describe edges and texture. Only the pixels say how dark a place is.
        self.from_pixels = _layer(16, 32, 1)
        self.fine = nn.Sequential(_layer(32, inner, 3), _layer(inner, 16, 3))
        self.maps = nn.Conv2d(16, _MAP_CHANNELS, 1)
        nn.init.constant_(self.maps.get_parameter("bias"), -4.0)

    def forward(self, blocks: Tensor, fine: Tensor, middle: Tensor, coarse: Tensor) -> Tensor:
        """`blocks` is the cell with each 4×4 block of pixels as 16 channels."""
        # The last stage has memorised its training cells, so the decoder must not rely on it alone.
        upper = self.coarse(dropout2d(coarse, 0.2, self.training))
        upper = self.middle(interpolate(upper, scale_factor=2.0) + self.from_middle(middle))
        upper = interpolate(upper, scale_factor=2.0) + self.from_fine(fine) + self.from_pixels(blocks)
        logits: Tensor = self.maps(self.fine(upper))
        return logits


class CombinedNetwork(nn.Module):
    """The cell network and the region decoder as one, so that they can be trained together."""

    def __init__(self, cells: CellNetwork, decoder: RegionDecoder) -> None:
        super().__init__()
        self.cells, self.decoder = cells, decoder

    def forward(self, pictures: Tensor) -> list[Tensor]:
        """Return the cells' logits, the maps' logits, and the features at the end of each stage."""
        fine = self.cells.layer1(self.cells.pooled_stem(pictures))
        middle = self.cells.layer2(fine)
        coarse = self.cells.layer3(middle)
        maps = self.decoder(pixel_unshuffle(pictures, 4), fine, middle, coarse)
        return [self.cells.logits(coarse), maps, fine, middle, coarse]


class Backbone:
    """Runs the served int8 cell model, so that the decoder trains on the very features that it will get."""

    def __init__(self, cell_model: Path) -> None:
        model = onnx.load(cell_model)
        model.graph.output.extend(
            helper.make_tensor_value_info(tensor, onnx.TensorProto.UINT8, None) for tensor in TAPS.values()
        )
        self._session = open_session(model)

    def features(self, cell: Array32) -> list[NDArray[np.uint8]]:
        return list(self._session.run(list(TAPS.values()), {"cell": np.ascontiguousarray(cell)[None, None]}))

    def widths(self) -> Widths:
        fine, middle, coarse = (stage.shape[1] for stage in self.features(np.zeros((64, 64), np.float32)))
        return fine, middle, coarse


def open_session(model: onnx.ModelProto) -> onnxruntime.InferenceSession:
    """Open a model in onnxruntime, with as many threads as torch uses."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    return onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])


def pretrained_network() -> CellNetwork:
    """Return the wide network with ImageNet weights, which are downloaded if they are not cached."""
    weights = load_file(hf_hub_download(PRETRAINED, "model.safetensors"))
    # One grey channel in place of three, with the stem's batch norm folded in.
    gain = weights["bn1.weight"] / (weights["bn1.running_var"] + 1e-5).sqrt()
    weights["stem.weight"] = weights["conv1.weight"].sum(1, keepdim=True) * gain[:, None, None, None]
    weights["stem.bias"] = weights["bn1.bias"] - weights["bn1.running_mean"] * gain
    network = CellNetwork()
    network.load_state_dict(weights, strict=False)
    return network


def decoder_inputs(backbone: Backbone, cells: list[Array32], dtype: torch.dtype) -> list[Tensor]:
    """Return the arguments of `RegionDecoder.forward` for a batch of network inputs."""
    blocks = nn.functional.pixel_unshuffle(torch.from_numpy(np.stack(cells))[:, None], 4)
    stages = zip(*map(backbone.features, cells), strict=True)
    layout = torch.channels_last
    features = [torch.from_numpy(np.concatenate(stage)).contiguous(memory_format=layout) for stage in stages]
    return [blocks.to(dtype, memory_format=layout), *(each.to(dtype).mul_(TAP_SCALE) for each in features)]


def slim_network() -> CombinedNetwork:
    return CombinedNetwork(CellNetwork(SLIM), RegionDecoder(SLIM, _SLIM_DECODER_WIDTH))


def tap_readers(decoder: RegionDecoder) -> list[nn.Parameter]:
    """Return the weights of the decoder's layers that read the three stages, from the first to the last."""
    return [decoder.get_parameter(f"{name}.0.weight") for name in ("from_fine", "from_middle", "coarse.0")]


class _ResidualBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = 1 if outputs == inputs else 2
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(outputs)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(outputs)
        self.downsample: nn.Module = nn.Identity()
        if stride > 1:
            shortcut = nn.Conv2d(inputs, outputs, 1, stride, bias=False)
            self.downsample = nn.Sequential(shortcut, nn.BatchNorm2d(outputs))

    def forward(self, features: Tensor) -> Tensor:
        residual = self.bn2(self.conv2(torch.relu_(self.bn1(self.conv1(features)))))
        return torch.relu_(residual + self.downsample(features))


def _layer(inputs: int, outputs: int, size: int) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, size, padding=size // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))
