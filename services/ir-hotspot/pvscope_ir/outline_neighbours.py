"""What a module's neighbours say about its outline: modules side by side have the same shape."""

import numpy as np
from numpy.typing import NDArray

from pvscope_ir.quadrilaterals import Points, areas, convex, widths

NEIGHBOURS = 9
_STRAY_CORNER = 0.07  # of the module's width
_OTHER_SHAPE = 0.45  # of its width: with a corner further off than this, it is another kind of module


def _nearest(quads: Points, known: Points) -> NDArray[np.intp]:
    """For each of `quads`, its NEIGHBOURS among `known`, which may include itself."""
    here, there = ((some.mean(axis=1) @ np.array([1, 1j])).astype(np.complex64) for some in (quads, known))
    return np.argpartition(np.abs(here[:, None] - there), NEIGHBOURS - 1)[:, :NEIGHBOURS]


def relative_areas(quads: Points, known: Points) -> NDArray[np.float64]:
    """Each area over that of the `known` modules around it, or 1 where too few are known."""
    if len(known) < NEIGHBOURS:
        return np.ones(len(quads))
    around = np.sort(areas(known)[_nearest(quads, known)], axis=1)
    # The median by area, so that the two halves of a module have one vote between them.
    middle = (2 * around.cumsum(axis=1) > around.sum(axis=1, keepdims=True)).argmax(axis=1)
    return np.asarray(areas(quads) / around[np.arange(len(quads)), middle])


def steadied_widths(quads: Points) -> NDArray[np.float64]:
    """Each module's width as the median of its neighbours', which takes out the scatter of tracing."""
    own = widths(quads)
    return own if len(own) < NEIGHBOURS else np.asarray(np.median(own[_nearest(quads, quads)], axis=1))


def _usual_shapes(quads: Points) -> Points:
    """For each module, the median of its neighbours' corners about their centres."""
    shapes = quads - quads.mean(axis=1, keepdims=True)
    theirs = shapes[_nearest(quads, quads)]
    # A neighbour's corners may be numbered from another one.
    turns = np.stack([np.roll(theirs, turn, axis=2) for turn in range(4)])
    best = ((turns - shapes[:, None]) ** 2).sum(axis=(3, 4)).argmin(axis=0)
    return np.asarray(np.median(np.take_along_axis(turns, best[None, :, :, None, None], axis=0)[0], axis=1))


def straightened(quads: Points) -> Points:
    """Whole modules, with each corner that glint or a weed led astray put where the neighbours have it."""
    if len(quads) < NEIGHBOURS:
        return quads
    shapes = _usual_shapes(quads)
    expected = shapes + np.median(quads - shapes, axis=1, keepdims=True)
    errors = np.linalg.norm(quads - expected, axis=2) / widths(quads)[:, None]
    stray = (errors > _STRAY_CORNER) & (errors.max(axis=1, keepdims=True) < _OTHER_SHAPE)
    mended = np.where(stray[..., None], expected, quads)
    return np.where(convex(mended)[:, None, None], mended, quads)
