"""Selects one quadrilateral for each module from those that were traced at several zooms of a frame.

Modules come in tables and have the same shape as their neighbours. That settles which of two overlapping
candidates is right, confirms those with a low score, and corrects stray corners.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pvscope_ir import quadrilaterals
from pvscope_ir.arrays import Floats, Mask, Points
from pvscope_ir.quadrilaterals import areas, frame_quad, intersection_area, is_convex, sides, widths

_BORDER_PX = 1.0  # at the network's zoom; a side this near the border marks a module as cut
_WHOLE_SHARE = 0.98  # a module is whole if this share of its area lies inside the frame
_SLIVER_SHARE = 0.23  # a cut module with less of a whole neighbour's area is dropped
_MAX_OVERLAP = 0.3  # as a share of the smaller quad
_MIN_COARSE_WIDTH_PX = 10  # at the coarser zooms, narrower candidates are ignored

# Piecewise linear weights, as np.interp takes them. The network is at its best on modules of middling width.
_WEIGHT_BY_WIDTH_PX = (10, 22, 60, 140), (0.85, 1, 1, 0.85)
_WEIGHT_BY_AREA_ERROR = (0.1, 0.7), (1, 0.55)  # by the logarithm of the area over the neighbours' area
_WEIGHT_BY_TAPER = (0.25, 1.0), (1, 0.4)  # by the logarithm of the ratio of opposite sides
_WEIGHT_BY_ASPECT = (4, 7), (1, 0.3)

# The score from which a candidate:
_CERTAIN_SCORE = 0.95  # is accepted on its own
_CONFIDENT_SCORE = 0.9  # is accepted beside another confident module of similar size
_LIKELY_SCORE = 0.8  # is accepted if a module of similar size is accepted anywhere in the frame
_MIN_SCORE = 0.4  # is accepted beside an accepted module of similar size
_SIMILAR_AREA_RATIO = 1.6
_ADJACENT_GAP = 0.5  # in module widths, between bounding boxes
_MIN_OVERVIEW_MODULES = 20

_NEIGHBOURS = 9  # the modules that a quad's size and shape are compared with
_STRAY_CORNER_ERROR = 0.07  # in module widths
_OTHER_SHAPE_ERROR = 0.45  # in module widths; with a corner further off, it is another kind of module


class Candidates(NamedTuple):
    """Possible modules, one along the first axis of each array."""

    quads: Points  # in pixels of the frame
    whole: Mask  # not cut by the frame's edge
    scores: Floats
    zooms: Floats  # at which each was traced

    @classmethod
    def clipped(cls, quads: Points, scores: Floats, zoom: float, size: tuple[int, int]) -> Self:
        """Clip `quads` to a frame of `size` (width, height), and drop those that lie outside it."""
        last = np.array(size) - 1
        middles = quads + sides(quads) / 2
        whole = (np.minimum(middles, last - middles) > _BORDER_PX / zoom).all(axis=(1, 2))
        quads, visible = quads.copy(), np.ones(len(quads), bool)
        for index in np.flatnonzero((np.minimum(quads, last - quads) < 0).any(axis=(1, 2))):
            quad = quads[index]
            part = quadrilaterals.clip_to_frame(quad, size)
            if part is None:
                visible[index] = False
                continue
            whole[index] &= intersection_area(quad, frame_quad(size)) >= _WHOLE_SHARE * areas(quad)
            quads[index] = np.clip(quad, 0, last) if whole[index] else part
        return cls(quads, whole, scores, np.full(len(quads), zoom)).select(visible)

    def select(self, mask: Mask) -> Self:
        return type(self)(self.quads[mask], self.whole[mask], self.scores[mask], self.zooms[mask])


def select_modules(by_zoom: Sequence[Candidates]) -> Candidates:
    """Return each module of a frame once. `by_zoom` starts with the candidates of the finest zoom."""
    finest, *coarser = by_zoom
    coarser = [each.select(widths(each.quads) * each.zooms > _MIN_COARSE_WIDTH_PX) for each in coarser]
    found = Candidates(*(np.concatenate(parts) for parts in zip(finest, *coarser, strict=True)))
    found = found._replace(scores=found.scores * _shape_weights(found))
    found = found.select(found.scores >= _MIN_SCORE)
    rank = found.scores * np.interp(widths(found.quads) * found.zooms, *_WEIGHT_BY_WIDTH_PX)
    first_pass = _keep_confirmed(_suppress_overlaps(found, rank))
    # The second pass prefers a quad as large as its neighbours to half a module, or to a pair of them.
    area_error = np.log(_relative_areas(found.quads, first_pass.quads[first_pass.whole]))
    area_error = np.where(found.whole, np.abs(area_error), np.maximum(area_error, 0))
    chosen = _keep_confirmed(_suppress_overlaps(found, rank * np.interp(area_error, *_WEIGHT_BY_AREA_ERROR)))
    chosen.quads[chosen.whole] = _correct_stray_corners(chosen.quads[chosen.whole])
    return chosen


def shows_many_small_modules(finest: Candidates, coarsest: Candidates) -> bool:
    """Whether the finest zoom shows many confident modules, which are not just the cells of a large one."""
    large = widths(coarsest.quads) * coarsest.zooms > _MIN_COARSE_WIDTH_PX
    has_large = (large & coarsest.whole & (coarsest.scores >= _LIKELY_SCORE)).any()
    confident = int(np.count_nonzero(finest.whole & (finest.scores >= _CONFIDENT_SCORE)))
    return confident >= _MIN_OVERVIEW_MODULES and not has_large


def smoothed_widths(quads: Points) -> Floats:
    """Return the median width of the modules around each one, which removes the scatter of tracing."""
    own = widths(quads)
    return own if len(own) < _NEIGHBOURS else np.median(own[_nearest(quads, quads)], axis=1)


def _shape_weights(found: Candidates) -> Floats:
    """Return 1 for a shape that a module can have in perspective, and less for a wedge or a long strip."""
    lengths = np.linalg.norm(sides(found.quads), axis=2)
    taper = np.abs(np.log(lengths[:, :2] / lengths[:, 2:])).max(axis=1)
    aspect = areas(found.quads) / widths(found.quads) ** 2
    weights = np.interp(taper, *_WEIGHT_BY_TAPER) * np.interp(aspect, *_WEIGHT_BY_ASPECT)
    return np.where(found.whole, weights, 1.0)


def _suppress_overlaps(found: Candidates, rank: Floats) -> Candidates:
    """Apply non-maximum suppression: of two quads that overlap, keep the one with the higher `rank`."""
    area = areas(found.quads).astype(np.float32)
    limits = _MAX_OVERLAP * np.minimum.outer(area, area)
    close = _box_overlaps(found.quads) > limits
    kept = np.zeros(len(area), bool)
    for i in np.argsort(-rank).tolist():
        rivals = (kept & close[i]).nonzero()[0].tolist()
        kept[i] = all(intersection_area(found.quads[i], found.quads[j]) <= limits[i, j] for j in rivals)
    return found.select(kept)


def _keep_confirmed(found: Candidates) -> Candidates:
    """Keep the confident candidates, and those that a chain of similar ones links to a confident one."""
    area = areas(found.quads).astype(np.float32)
    adjacent = _box_overlaps(found.quads, _ADJACENT_GAP / 2 * widths(found.quads)) > 0
    np.fill_diagonal(adjacent, False)
    ratio = np.divide.outer(area, area)
    # fits[i, j] says that, by its area, i could be a module of the table that j is in.
    min_ratio = np.where(found.whole, 1 / _SIMILAR_AREA_RATIO, _SLIVER_SHARE)[:, None]
    fits = (ratio > min_ratio) & ((ratio < _SIMILAR_AREA_RATIO) | ~found.whole)
    confident = found.scores >= _CONFIDENT_SCORE
    paired = confident & (fits & adjacent & confident & found.whole).any(axis=1)
    kept = (found.scores >= _CERTAIN_SCORE) | paired
    similar = (ratio > 1 / _SIMILAR_AREA_RATIO) & (ratio < _SIMILAR_AREA_RATIO)
    fits &= adjacent | ((found.scores >= _LIKELY_SCORE)[:, None] & (found.whole | similar))
    added = kept
    while added.any():
        added = fits[:, added].any(axis=1) & ~kept
        kept = kept | added
    beside = adjacent & kept & found.whole
    slivers = ~found.whole & beside.any(axis=1) & ~(beside & (ratio > _SLIVER_SHARE)).any(axis=1)
    return found.select(kept & ~slivers)


def _box_overlaps(quads: Points, margins: Floats | float = 0.0) -> NDArray[np.float32]:
    """Return the (n, n) areas that the quads' bounding boxes share, once each is widened by its margin."""
    spans = []
    for along in (quads[..., 0], quads[..., 1]):
        low, high = np.array([along.min(axis=1) - margins, along.max(axis=1) + margins], np.float32)
        spans.append(np.maximum(np.minimum.outer(high, high) - np.maximum.outer(low, low), 0))
    return spans[0] * spans[1]


def _relative_areas(quads: Points, known: Points) -> Floats:
    """Return each area divided by that of the `known` modules around it, or 1 if too few are known."""
    if len(known) < _NEIGHBOURS:
        return np.ones(len(quads))
    around = np.sort(areas(known)[_nearest(quads, known)], axis=1)
    # The median is weighted by area, so that the two halves of a split module have one vote between them.
    median = (2 * around.cumsum(axis=1) > around.sum(axis=1, keepdims=True)).argmax(axis=1)
    return areas(quads) / around[np.arange(len(quads)), median]


def _correct_stray_corners(quads: Points) -> Points:
    """Move each corner that glint or a weed has displaced to where the neighbours' median shape puts it."""
    if len(quads) < _NEIGHBOURS:
        return quads
    shapes = quads - quads.mean(axis=1, keepdims=True)
    around = shapes[_nearest(quads, quads)]
    # A neighbour's corners may be numbered from a different one, so take the numbering that fits best.
    turns = np.stack([np.roll(around, turn, axis=2) for turn in range(4)])
    best = ((turns - shapes[:, None]) ** 2).sum(axis=(3, 4)).argmin(axis=0)
    typical = np.median(np.take_along_axis(turns, best[None, :, :, None, None], axis=0)[0], axis=1)
    expected = typical + np.median(quads - typical, axis=1, keepdims=True)
    errors = np.linalg.norm(quads - expected, axis=2) / widths(quads)[:, None]
    stray = (errors > _STRAY_CORNER_ERROR) & (errors.max(axis=1, keepdims=True) < _OTHER_SHAPE_ERROR)
    corrected = np.where(stray[..., None], expected, quads)
    return np.where(is_convex(corrected)[:, None, None], corrected, quads)


def _nearest(quads: Points, known: Points) -> NDArray[np.intp]:
    """Return the (n, _NEIGHBOURS) indices of the `known` quads nearest to each quad, itself not excluded."""
    here, there = ((some.mean(axis=1) @ np.array([1, 1j])).astype(np.complex64) for some in (quads, known))
    return np.argpartition(np.abs(here[:, None] - there), _NEIGHBOURS - 1)[:, :_NEIGHBOURS]
