"""ResNet-18 cut after its third stage, with Grisanti's three classifiers as heads."""

import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import Tensor, nn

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
