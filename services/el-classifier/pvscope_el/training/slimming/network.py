"""The cell network and the region decoder as one, in the width that learns and the width that is served."""

from torch import Tensor, nn
from torch.nn.functional import pixel_unshuffle

from pvscope_el.training.cell_network import CellNetwork, Widths
from pvscope_el.training.region_network import RegionDecoder

SLIM: Widths = (32, 64, 128)
_SLIM_DECODER = 16


class WholeNetwork(nn.Module):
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


def slim_network() -> WholeNetwork:
    return WholeNetwork(CellNetwork(SLIM), RegionDecoder(SLIM, _SLIM_DECODER))


def tap_readers(decoder: RegionDecoder) -> list[nn.Parameter]:
    """The weights of the layers that read the three stages, from the first to the last."""
    return [decoder.get_parameter(f"{name}.0.weight") for name in ("from_fine", "from_middle", "coarse.0")]
