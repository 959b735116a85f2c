"""ResNet-18 cut after its third stage, with Grisanti's three classifiers as heads.

A light decoder on the feature maps of the served cell model, which stays as it is.

The cell network and the region decoder as one, in the width that learns and the width that is served.
"""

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

# Columns of the network's logits.
BINARY = 0  # defective or not
SECOND_STAGE = slice(1, 6)  # which defects, given that the cell is defective
JOINT = slice(6, 12)  # defective, and each defect, all at once
GRADE_LOGIT = 12

Widths = tuple[int, int, int]
WIDE: Widths = (64, 128, 256)


class Block(nn.Module):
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


class CellNetwork(nn.Module):
    def __init__(self, widths: Widths = WIDE) -> None:
        """`widths` are the channels that leave each stage."""
        super().__init__()
        fine, middle, coarse = widths
        # The stem stays as ImageNet left it, which saves a fifth of the training time.
        self.stem = nn.Conv2d(1, fine, 7, 2, 3).requires_grad_(False)
        self.layer1 = nn.Sequential(Block(fine, fine), Block(fine, fine))
        self.layer2 = nn.Sequential(Block(fine, middle), Block(middle, middle))
        self.layer3 = nn.Sequential(Block(middle, coarse), Block(coarse, coarse))
        self.heads = nn.Sequential(
            nn.BatchNorm1d(2 * coarse), nn.Dropout(0.2), nn.Linear(2 * coarse, GRADE_LOGIT + 1)
        )
        self.regions = nn.Conv2d(coarse, 2, 1)  # only a training aid: where cracks and inactive parts are
        nn.init.constant_(self.regions.get_parameter("bias"), -4.0)

    def stages(self, stem: Tensor) -> Tensor:
        features: Tensor = self.layer3(self.layer2(self.layer1(stem)))
        return features

    def pooled_stem(self, cells: Tensor) -> Tensor:
        return torch.relu_(nn.functional.max_pool2d(self.stem(cells), 3, 2, 1))

    def features(self, cells: Tensor) -> Tensor:
        return self.stages(self.pooled_stem(cells))

    def logits(self, features: Tensor) -> Tensor:
        """The mean sees faults that cover the cell, and the maximum sees a small one."""
        logits: Tensor = self.heads(torch.cat([features.mean((2, 3)), features.amax((2, 3))], 1))
        return logits

    def forward(self, cells: Tensor) -> Tensor:
        return self.logits(self.features(cells))


def pretrained_network() -> CellNetwork:
    weights = load_file(hf_hub_download(PRETRAINED, "model.safetensors"))
    # One grey channel in place of three, with the stem's batch norm folded in.
    gain = weights["bn1.weight"] / (weights["bn1.running_var"] + 1e-5).sqrt()
    weights["stem.weight"] = weights["conv1.weight"].sum(1, keepdim=True) * gain[:, None, None, None]
    weights["stem.bias"] = weights["bn1.bias"] - weights["bn1.running_mean"] * gain
    network = CellNetwork()
    network.load_state_dict(weights, strict=False)
    return network


# The decoder's inputs, and the int8 tensors of the cell model that feed them: the end of each stage.
TAPS = {
    name: f"/layer{stage}/layer{stage}.1/Add_output_0_quantized"
    for stage, name in enumerate(("fine", "middle", "coarse"), start=1)
}
# The decoder reads the stored bytes times this, so the two join with no conversion between them.
TAP_SCALE = 1 / 64
KINDS = 4


class Backbone:
    """The served int8 graph itself, so that training sees the very features that serving will."""

    def __init__(self, cell_model: Path) -> None:
        model = onnx.load(cell_model)
        model.graph.output.extend(
            helper.make_tensor_value_info(tensor, onnx.TensorProto.UINT8, None) for tensor in TAPS.values()
        )
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        self._session = onnxruntime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"]
        )

    def features(self, cell: Array32) -> list[NDArray[np.uint8]]:
        return list(self._session.run(list(TAPS.values()), {"cell": np.ascontiguousarray(cell)[None, None]}))

    def widths(self) -> Widths:
        fine, middle, coarse = (stage.shape[1] for stage in self.features(np.zeros((64, 64), np.float32)))
        return fine, middle, coarse


def _layer(inputs: int, outputs: int, size: int) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, size, padding=size // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class RegionDecoder(nn.Module):
    """Gives a map of logits for each kind of region, at a quarter of the cell's size."""

    def __init__(self, widths: Widths = WIDE, inner: int = 32) -> None:
        """`widths` are those of the cell model's stages."""
        super().__init__()
        fine, middle, coarse = widths
        self.coarse = nn.Sequential(_layer(coarse, 96, 1), _layer(96, 64, 3))
        self.from_middle = _layer(middle, 64, 1)
        self.middle = nn.Sequential(_layer(64, 2 * inner, 3), _layer(2 * inner, 32, 3))
        self.from_fine = _layer(fine, 32, 1)
        # The features tell of edges and texture. How dark a place is, only the pixels tell.
        self.from_pixels = _layer(16, 32, 1)
        self.fine = nn.Sequential(_layer(32, inner, 3), _layer(inner, 16, 3))
        self.maps = nn.Conv2d(16, KINDS, 1)
        nn.init.constant_(self.maps.get_parameter("bias"), -4.0)

    def forward(self, blocks: Tensor, fine: Tensor, middle: Tensor, coarse: Tensor) -> Tensor:
        """`blocks` is the cell with each 4×4 block of pixels as 16 channels."""
        # The last stage knows its training cells by heart, so the decoder must not lean on it alone.
        upper = self.coarse(dropout2d(coarse, 0.2, self.training))
        upper = self.middle(interpolate(upper, scale_factor=2.0) + self.from_middle(middle))
        upper = interpolate(upper, scale_factor=2.0) + self.from_fine(fine) + self.from_pixels(blocks)
        logits: Tensor = self.maps(self.fine(upper))
        return logits


def decoder_inputs(backbone: Backbone, cells: list[Array32], dtype: torch.dtype) -> list[Tensor]:
    blocks = nn.functional.pixel_unshuffle(torch.from_numpy(np.stack(cells))[:, None], 4)
    stages = zip(*map(backbone.features, cells), strict=True)
    layout = torch.channels_last
    features = [torch.from_numpy(np.concatenate(stage)).contiguous(memory_format=layout) for stage in stages]
    return [blocks.to(dtype, memory_format=layout), *(each.to(dtype).mul_(TAP_SCALE) for each in features)]


SLIM: Widths = (32, 64, 128)
_SLIM_DECODER = 16


class CombinedNetwork(nn.Module):
    def __init__(self, cells: CellNetwork, decoder: RegionDecoder) -> None:
        super().__init__()
        self.cells, self.decoder = cells, decoder

    def forward(self, pictures: Tensor) -> list[Tensor]:
        """The cells' logits, the maps' logits, and the features at the end of each stage."""
        fine = self.cells.layer1(self.cells.pooled_stem(pictures))
        middle = self.cells.layer2(fine)
        coarse = self.cells.layer3(middle)
        maps = self.decoder(pixel_unshuffle(pictures, 4), fine, middle, coarse)
        return [self.cells.logits(coarse), maps, fine, middle, coarse]


def slim_network() -> CombinedNetwork:
    return CombinedNetwork(CellNetwork(SLIM), RegionDecoder(SLIM, _SLIM_DECODER))


def tap_readers(decoder: RegionDecoder) -> list[nn.Parameter]:
    """The weights of the layers that read the three stages, from the first to the last."""
    return [decoder.get_parameter(f"{name}.0.weight") for name in ("from_fine", "from_middle", "coarse.0")]
