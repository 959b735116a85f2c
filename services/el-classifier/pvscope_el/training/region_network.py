"""A light decoder on the feature maps of the served cell model, which stays as it is."""

from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import torch
from numpy.typing import NDArray
from onnx import helper
from torch import Tensor, nn
from torch.nn.functional import dropout2d, interpolate

from pvscope_el.cell_input import Picture
from pvscope_el.training.cell_network import WIDE, Widths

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

    def features(self, cell: Picture) -> list[NDArray[np.uint8]]:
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


def decoder_inputs(backbone: Backbone, cells: list[Picture], dtype: torch.dtype) -> list[Tensor]:
    blocks = nn.functional.pixel_unshuffle(torch.from_numpy(np.stack(cells))[:, None], 4)
    stages = zip(*map(backbone.features, cells), strict=True)
    layout = torch.channels_last
    features = [torch.from_numpy(np.concatenate(stage)).contiguous(memory_format=layout) for stage in stages]
    return [blocks.to(dtype, memory_format=layout), *(each.to(dtype).mul_(TAP_SCALE) for each in features)]
