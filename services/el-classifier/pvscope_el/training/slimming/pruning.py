"""Starts the slim network from the wide one: layer by layer, keep the most telling channels and refit them.

Training then begins near the wide network's answers, and needs far fewer steps than from random weights.
"""

import re

import torch
from scipy.linalg import qr
from torch import Tensor, nn
from torch.nn.functional import unfold

from pvscope_el.training.slimming.network import WholeNetwork, slim_network
from pvscope_el.training.slimming.teacher import norm_after

_RIDGE = 1e-3
_MOST_PLACES = 512  # of a picture's feature map, to fit on


def _traffic(network: WholeNetwork, pictures: Tensor, names: list[str]) -> dict[str, tuple[Tensor, Tensor]]:
    """The input and output of each named layer, in the order in which they ran."""
    seen: dict[str, tuple[Tensor, Tensor]] = {}
    hooks = [
        network.get_submodule(name).register_forward_hook(
            lambda _, inputs, output, name=name: seen.update({name: (inputs[0], output.clone())})
        )
        for name in names
    ]
    network(pictures)
    for hook in hooks:
        hook.remove()
    return seen


def _telling_channels(features: Tensor, count: int) -> Tensor:
    """Greedily, those that the ones chosen before explain least."""
    values, vectors = torch.linalg.eigh(features.relu().transpose(0, 1).flatten(1).cov().double())
    order = qr((vectors * values.clamp(min=0).sqrt()).T.numpy(), pivoting=True)[2]
    return torch.from_numpy(order[:count]).long().sort().values


def _stream(name: str) -> str:
    """Layers whose outputs are added must keep the same channels. This names where those are chosen."""
    if name == "cells.stem":
        return "cells.layer1"
    return re.sub(r"\.\d\.(conv2|downsample\.0)$", "", name)


def _refit(layer: nn.Conv2d, norm: nn.Module | None, inputs: Tensor, wanted: Tensor) -> None:
    """Ridge regression from the slim layer's own inputs, so that it makes up for the layers before it."""
    places = torch.randperm(wanted[0, 0].numel())[:_MOST_PLACES]
    window = layer.kernel_size[0], 1, layer.kernel_size[0] // 2, layer.stride[0]
    patches = torch.cat([unfold(one[None], *window)[0].T[places] for one in inputs])
    targets = wanted.flatten(2)[..., places].transpose(1, 2).flatten(0, 1)
    centred = patches - patches.mean(0)
    gram = (centred.T @ centred).double()
    gram += _RIDGE * gram.diagonal().mean() * torch.eye(len(gram))
    weights = torch.linalg.solve(gram, (centred.T @ targets).double()).float()
    layer.weight.copy_(weights.T.reshape(layer.weight.shape))
    fitted = patches @ weights
    if isinstance(norm, nn.BatchNorm2d):
        spread = {"running_var": fitted.var(0), "weight": (fitted.var(0) + norm.eps).sqrt()}
        norm.load_state_dict(
            {"running_mean": fitted.mean(0), "bias": targets.mean(0), **spread}, strict=False
        )
    else:
        layer.get_parameter("bias").copy_((targets - fitted).mean(0))


@torch.no_grad()
def pruned(wide: WholeNetwork, pictures: Tensor) -> WholeNetwork:
    slim = slim_network().eval()
    layers = {name: layer for name, layer in slim.named_modules() if isinstance(layer, nn.Conv2d)}
    traffic = _traffic(wide, pictures, [*layers, "cells.layer1", "cells.layer2", "cells.layer3"])
    for name, (_, output) in traffic.items():
        if norm := name in layers and norm_after(wide, name):
            output += norm.get_parameter("bias")[:, None, None]
    kept: dict[str, Tensor] = {}
    for name in filter(layers.__contains__, traffic):
        stream, layer = _stream(name), layers[name]
        if stream not in kept:
            kept[stream] = _telling_channels(traffic[stream][1], layer.out_channels)
        inputs, _ = _traffic(slim, pictures, [name])[name]
        _refit(layer, norm_after(slim, name), inputs, traffic[name][1][:, kept[stream]])
    pooled = torch.cat([kept["cells.layer3"], kept["cells.layer3"] + traffic["cells.layer3"][1].shape[1]])
    heads = wide.cells.heads.state_dict()
    slim.cells.heads.load_state_dict(
        {name: each[..., pooled] if each.ndim and name != "2.bias" else each for name, each in heads.items()}
    )
    return slim
