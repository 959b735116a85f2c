"""The core of the Muon optimiser (Jordan et al., "Muon: an optimizer for hidden layers", 2024)."""

from torch import Tensor

_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # the linear, cubic and quintic coefficients


def orthogonalise(update: Tensor) -> Tensor:
    """Bring all singular values of a layer's update near 1, by Newton-Schulz steps in bfloat16."""
    matrix = update.flatten(1).bfloat16()
    matrix = matrix / (matrix.norm() + 1e-7)
    linear, cubic, quintic = _NEWTON_SCHULZ
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = linear * matrix + (cubic * gram + quintic * gram @ gram) @ matrix
    return matrix.reshape(update.shape)
