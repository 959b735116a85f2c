"""What a module's neighbours say about its outline: modules side by side have the same shape.

Chooses among the quadrilaterals that were traced at several zooms of one frame.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pvscope_ir.quadrilaterals import (
    Points,
    areas,
    clip_to_frame,
    frame_quad,
    intersection_area,
    is_convex,
    sides,
    widths,
)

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
    return np.where(is_convex(mended)[:, None, None], mended, quads)


_EDGE_PX = 1.0  # of the zoomed picture
_WHOLE_SHARE = 0.98
_SLIVER_SHARE = 0.23  # of a whole neighbour
_MOST_OVERLAP = 0.3  # of the smaller one

# The network is at its best on modules of middling width, so the zoom that shows them so is preferred.
_PREFERENCE_BY_WIDTH_PX = (10, 22, 60, 140), (0.85, 1, 1, 0.85)
_PREFERENCE_BY_MISFIT = (0.1, 0.7), (1, 0.55)  # by the logarithm of its area over the neighbours'
_PLAUSIBLE_TAPER = (0.25, 1.0), (1, 0.4)  # by the logarithm of the ratio of opposite sides
_PLAUSIBLE_ELONGATION = (4, 7), (1, 0.3)
_LEAST_COARSE_WIDTH_PX = 10

_LEAST_SCORE = 0.4
_SURE_WITH_A_TWIN, _SURE_ALONE = 0.9, 0.95
_LIKELY = 0.8  # enough for one that is like a sure module elsewhere in the frame
_MANY = 20
_TWIN_AREAS = 1.6  # the greatest ratio
_NEIGHBOUR_REACH = 0.5  # of a module's width, between bounding boxes


class Candidates(NamedTuple):
    quads: Points  # in pixels of the frame
    whole: NDArray[np.bool_]
    scores: NDArray[np.float64]
    zooms: NDArray[np.float64]

    @classmethod
    def in_view(cls, quads: Points, scores: NDArray[np.float64], zoom: float, size: tuple[int, int]) -> Self:
        """Cut `quads` to a frame of this width and height."""
        last = np.array(size) - 1
        middles = quads + sides(quads) / 2
        whole = (np.minimum(middles, last - middles) > _EDGE_PX / zoom).all(axis=(1, 2))
        quads, seen = quads.copy(), np.ones(len(quads), bool)
        for index in np.flatnonzero((np.minimum(quads, last - quads) < 0).any(axis=(1, 2))):
            part = clip_to_frame(quads[index], size)
            if part is None:
                seen[index] = False
                continue
            quad = quads[index]
            whole[index] = whole[index] and intersection_area(quad, frame_quad(size)) >= _WHOLE_SHARE * areas(
                quad
            )
            quads[index] = np.clip(quad, 0, last) if whole[index] else part
        return cls(quads, whole, scores, np.full(len(quads), zoom)).only(seen)

    def only(self, chosen: NDArray[Any]) -> Self:
        return type(self)(self.quads[chosen], self.whole[chosen], self.scores[chosen], self.zooms[chosen])


def _box_overlaps(quads: Points, margins: NDArray[np.float64] | float = 0.0) -> NDArray[np.float32]:
    """The area that each pair's bounding boxes share."""
    spans = []
    for along in (quads[..., 0], quads[..., 1]):
        low, high = np.array([along.min(axis=1) - margins, along.max(axis=1) + margins], np.float32)
        spans.append(np.maximum(np.minimum.outer(high, high) - np.maximum.outer(low, low), 0))
    return np.asarray(spans[0] * spans[1])


def _plausibility(found: Candidates) -> NDArray[np.float64]:
    """1 for a shape that a module can have in perspective, and less for a wedge or a long strip."""
    lengths = np.linalg.norm(sides(found.quads), axis=2)
    taper = np.abs(np.log(lengths[:, :2] / lengths[:, 2:])).max(axis=1)
    elongation = areas(found.quads) / widths(found.quads) ** 2
    whole = np.interp(taper, *_PLAUSIBLE_TAPER) * np.interp(elongation, *_PLAUSIBLE_ELONGATION)
    return np.where(found.whole, whole, 1.0)


def _without_overlaps(found: Candidates, rank: NDArray[np.float64]) -> Candidates:
    area = areas(found.quads).astype(np.float32)
    limits = _MOST_OVERLAP * np.minimum.outer(area, area)
    close = _box_overlaps(found.quads) > limits
    kept = np.zeros(len(area), bool)
    for one in np.argsort(-rank).tolist():
        rivals = (kept & close[one]).nonzero()[0].tolist()
        kept[one] = all(intersection_area(found.quads[one], found.quads[r]) <= limits[one, r] for r in rivals)
    return found.only(kept)


def _vouched_for(found: Candidates) -> Candidates:
    """Modules come in tables: a doubtful one counts where a chain of its like leads to a sure one."""
    area = areas(found.quads).astype(np.float32)
    near = _box_overlaps(found.quads, _NEIGHBOUR_REACH / 2 * widths(found.quads)) > 0
    np.fill_diagonal(near, False)
    ratio = np.divide.outer(area, area)
    # fits[i, j]: i could be a module of the table that j is in.
    least = np.where(found.whole, 1 / _TWIN_AREAS, _SLIVER_SHARE)[:, None]
    fits = (ratio > least) & ((ratio < _TWIN_AREAS) | ~found.whole)
    sure = found.scores >= _SURE_WITH_A_TWIN
    kept = (found.scores >= _SURE_ALONE) | (sure & (fits & near & sure & found.whole).any(axis=1))
    twins = (ratio > 1 / _TWIN_AREAS) & (ratio < _TWIN_AREAS)
    fits &= near | ((found.scores >= _LIKELY)[:, None] & (found.whole | twins))
    added = kept
    while added.any():
        added = fits[:, added].any(axis=1) & ~kept
        kept = kept | added
    beside = near & kept & found.whole
    slivers = ~found.whole & beside.any(axis=1) & ~(beside & (ratio > _SLIVER_SHARE)).any(axis=1)
    return found.only(kept & ~slivers)


def is_plain_overview(finest: Candidates, coarsest: Candidates) -> bool:
    """Many sure modules, which are not the cells of a large one. A zoom between the two would add nothing."""
    large = widths(coarsest.quads) * coarsest.zooms > _LEAST_COARSE_WIDTH_PX
    sure = int(np.count_nonzero(finest.whole & (finest.scores >= _SURE_WITH_A_TWIN)))
    return sure >= _MANY and not (large & coarsest.whole & (coarsest.scores >= _LIKELY)).any()


def choose(looks: Sequence[Candidates]) -> Candidates:
    """The modules of a frame, each once. `looks` begin with the finest."""
    finest, *coarser = looks
    coarser = [look.only(widths(look.quads) * look.zooms > _LEAST_COARSE_WIDTH_PX) for look in coarser]
    found = Candidates(*(np.concatenate(parts) for parts in zip(finest, *coarser, strict=True)))
    found = found._replace(scores=found.scores * _plausibility(found))
    found = found.only(found.scores >= _LEAST_SCORE)
    rank = found.scores * np.interp(widths(found.quads) * found.zooms, *_PREFERENCE_BY_WIDTH_PX)
    first = _vouched_for(_without_overlaps(found, rank))
    # Choose again, now preferring what is as large as its neighbours to a half or a pair of modules.
    misfit = np.log(relative_areas(found.quads, first.quads[first.whole]))
    misfit = np.where(found.whole, np.abs(misfit), np.maximum(misfit, 0))
    chosen = _vouched_for(_without_overlaps(found, rank * np.interp(misfit, *_PREFERENCE_BY_MISFIT)))
    chosen.quads[chosen.whole] = straightened(chosen.quads[chosen.whole])
    return chosen
