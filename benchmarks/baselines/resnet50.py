"""Fine-tunes timm/resnet50.a1_in1k as Grisanti's joint classifier, on the cell model's own training part.

    python -m benchmarks.baselines.resnet50 [--epochs 10]

The first two stages stay frozen, to save time. The epoch with the least validation loss counts.
"""

import argparse

import cv2
import numpy as np
import pandas as pd
import timm
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from benchmarks.kept import keep
from pvscope.image_models.datasets import data_folder
from pvscope_el.cell_judge import DEFECTS
from pvscope_el.preprocessing import network_input
from pvscope_el.training import datasets
from pvscope_el.training.datasets import GRADE, Example
from pvscope_el.training.optimising import BFLOAT16

_SIDE, _BATCH, _RATE = 224, 16, 1e-3


def pictures(examples: list[Example], rng: np.random.Generator | None = None) -> Tensor:
    """With `rng`, each is mirrored, turned by up to 3°, shifted by up to 2 % and given another gamma."""
    cells = []
    for example in examples:
        cell = example.pixels.astype(np.float32)
        if rng:
            cell = cell[:: rng.choice([1, -1]), :: rng.choice([1, -1])] ** np.float32(rng.uniform(0.8, 1.25))
            matrix = cv2.getRotationMatrix2D((len(cell) / 2,) * 2, rng.uniform(-3, 3), 1)
            matrix[:, 2] += rng.uniform(-0.02, 0.02, 2) * len(cell)
            cell = cv2.warpAffine(cell, matrix, cell.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        cells.append(network_input(cell, _SIDE))
    grey = torch.from_numpy(np.stack(cells))[:, None]
    return grey.expand(-1, 3, -1, -1).contiguous(memory_format=torch.channels_last)


def loss_of(logits: Tensor, examples: list[Example]) -> Tensor:
    targets = torch.from_numpy(np.stack([example.target[:GRADE] for example in examples]))
    losses = binary_cross_entropy_with_logits(logits, targets.nan_to_num(), reduction="none")
    return losses[~targets.isnan()].mean()


@torch.inference_mode()
def logits_of(network: nn.Module, examples: list[Example]) -> Tensor:
    network.eval()
    return torch.cat([network(pictures(examples[at : at + 4])) for at in range(0, len(examples), 4)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=10)
    epochs = parser.parse_args().epochs
    torch.manual_seed(0)
    rng, data = np.random.default_rng(0), data_folder()
    elpv, escdd = datasets.split_by_module(datasets.elpv_cells(data)), datasets.escdd_split(data)
    seen, validation = elpv.train + escdd.train, elpv.validation + escdd.validation

    network = timm.create_model("resnet50.a1_in1k", pretrained=True, num_classes=1 + len(DEFECTS))
    network.to(memory_format=torch.channels_last)
    frozen = nn.ModuleList([network.conv1, network.bn1, network.layer1, network.layer2]).requires_grad_(False)
    optimiser = torch.optim.AdamW([p for p in network.parameters() if p.requires_grad], fused=True)
    batches = len(seen) // _BATCH
    rates = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, epochs * batches, pct_start=0.1)
    least, best = np.inf, {}
    for epoch in range(1, epochs + 1):
        network.train()
        frozen.eval()
        for chosen in rng.permutation(len(seen))[: batches * _BATCH].reshape(batches, _BATCH):
            examples = [seen[index] for index in chosen]
            optimiser.zero_grad()
            with torch.autocast("cpu", torch.bfloat16, enabled=BFLOAT16):
                logits = network(pictures(examples, rng))
            loss_of(logits.float(), examples).backward()
            optimiser.step()
            rates.step()
        loss = float(loss_of(logits_of(network, validation), validation))
        print(f"epoch {epoch}: validation loss {loss:.3f}", flush=True)
        if loss < least:
            least, best = loss, {name: each.clone() for name, each in network.state_dict().items()}
    network.load_state_dict(best)
    tested = elpv.test + escdd.test
    names = pd.Index([example.name for example in tested], name="cell")
    keep(
        "resnet50", pd.DataFrame(logits_of(network, tested).sigmoid().numpy(), names, ["defective", *DEFECTS])
    )


if __name__ == "__main__":
    main()
