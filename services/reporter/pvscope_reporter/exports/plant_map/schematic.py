"""The plant by its wiring: a row of modules for each string, or a tile for each part of a large plant."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise

from pvscope.errors import NotFoundError
from pvscope.plant import Plant
from pvscope.plant.layout import Group
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.plant_map_pb2 import GetMapResponse, MapBox, MapPanel, MapShape, MapStep
from pvscope_reporter.domain.totals import LEVELS
from pvscope_reporter.exports.plant_map.svg import cut_start
from pvscope_reporter.storage.inspections import Condition
from pvscope_reporter.storage.map_queries import (
    WITHOUT_MODULE,
    MapQueries,
    PartSums,
    module_key,
    without_wiring,
)

_DEPTHS = range(1, len(LEVELS) + 1)
_MOST_MODULES, _FEW_MODULES, _MOST_LOOSE_FINDINGS = 1500, 200, 200
_MOST_TILES, _MOST_NAMED_TILES = 600, 60
_LONGEST_ROW, _LONGEST_CAPTION = 36, 14  # In modules, and in characters.
# Widths and heights, in pixels.
_NAMED_TILE, _SMALL_TILE = (112, 58), (26, 26)
_MODULE, _LARGE_MODULE = (16, 26), (28, 44)
_GAP = 2
_NO_SUCH_PART = "The plant has no such part. Open the whole map, and choose one there."


class WiringTree:
    """A plant's zones, inverters and strings, which are at the depths 1, 2 and 3.

    The plant's groups of modules are sorted, so every part of it is a run: a range of indices into `groups`.
    """

    def __init__(self, plant: Plant) -> None:
        self.groups = groups = plant.modules.groups
        self.whole = range(len(groups))
        self.names = [(group.zone, group.inverter, group.string) for group in groups]
        self.first_named = {self.names[at][:depth]: at for at in reversed(self.whole) for depth in _DEPTHS}
        self._modules_before = [0, *accumulate(map(len, groups))]
        # For each depth from 0, the indices at which its parts begin.
        self._starts = [
            [0, *(at for at in self.whole[1:] if groups[at].key[:depth] != groups[at - 1].key[:depth])]
            for depth in (0, *_DEPTHS)
        ]

    def run_of(self, part: str) -> range:
        """Parse a request's `part`, such as "3-8": its first and last group, counted from 1."""
        if not part:
            return self.whole
        ends = re.fullmatch(r"([0-9]{1,7})-([0-9]{1,7})", part)
        if ends is None or not 0 < int(ends[1]) <= int(ends[2]) <= len(self.groups):
            raise NotFoundError(_NO_SUCH_PART)
        return range(int(ends[1]) - 1, int(ends[2]))

    def run_named(self, *wanted: str) -> range:
        """Find a part by its zone, inverter and string. An empty name matches any."""
        fitting = [
            at
            for at, names in enumerate(self.names)
            if all(each in ("", name) for each, name in zip(wanted, names, strict=True))
        ]
        if not fitting:
            raise NotFoundError(_NO_SUCH_PART)
        return range(fitting[0], fitting[-1] + 1)

    def modules_in(self, run: range) -> int:
        return self._modules_before[run.stop] - self._modules_before[run.start]

    def split(self, run: range, depth: int) -> list[range]:
        """Split a run into its zones, inverters or strings."""
        starts = self._starts[depth]
        inner = starts[bisect_right(starts, run.start) : bisect_right(starts, run.stop - 1)]
        return [range(*ends) for ends in pairwise([run.start, *inner, run.stop])]

    def name(self, run: range, depth: int) -> str:
        first, last = (self.names[at][depth - 1] for at in (run[0], run[-1]))
        if not first:
            return f"No {LEVELS[depth - 1]}"
        first = f"{LEVELS[depth - 1].capitalize()} {first}" if first[0].isdigit() else first
        return first if len(self.split(run, depth)) == 1 else f"{first} to {last}"

    def title(self, run: range, depth: int) -> str:
        """Join the names of a run's zone, inverter and string, down to a depth."""
        given = (each for each in _DEPTHS[:depth] if self.names[run.start][each - 1])
        return " · ".join(self.name(run, each) for each in given)

    def trail(self, run: range) -> list[MapStep]:
        """Return the breadcrumbs from the whole plant down to a run."""
        steps, above = [], self.whole
        for depth in _DEPTHS:
            touched = [
                each for each in self.split(above, depth) if each.stop > run.start and each.start < run.stop
            ]
            around = range(touched[0].start, touched[-1].stop)
            if around != above:
                steps.append(MapStep(name=self.name(around, depth), part=_part_of(around)))
            if len(touched) > 1:
                break
            above = around
        return steps


@lru_cache(maxsize=4)
def wiring_tree(plant: Plant) -> WiringTree:
    return WiringTree(plant)


def draw(drawn: GetMapResponse, queries: MapQueries, tree: WiringTree, run: range) -> Condition:
    """Draw a part of the plant into `drawn`. Return a filter for the findings with no place in the wiring."""
    drawn.trail.extend(tree.trail(run))
    unplaced = _unplaced(tree)
    if tree.modules_in(run) <= _MOST_MODULES:
        drawn.panels.extend(_module_panels(queries, tree, run))
    elif len(run) > 1:
        drawn.panels.extend(_part_panels(queries, tree, run))
    else:
        # Thousands of modules in no string have no order that is worth drawing, so only findings are shown.
        shapes, total = queries.shapes_in_part(tree.names[run.start], unplaced, most=_MOST_LOOSE_FINDINGS)
        drawn.panels.append(_tiled(tree.title(run, len(LEVELS)), shapes, _SMALL_TILE, 20))
        drawn.left_out = total - len(shapes)
    return unplaced


def _unplaced(tree: WiringTree) -> Condition:
    """Select the findings outside the wiring. A listed module without wiring is in the unnamed group."""
    unnamed = tree.first_named.get(("", "", ""))
    loose = [] if unnamed is None else tree.groups[unnamed].loose
    if len(loose) > _MOST_MODULES:
        return WITHOUT_MODULE
    return without_wiring(except_modules=[each.id or each.serial for each in loose])


def _part_of(run: range) -> str:
    return f"{run.start + 1}-{run.stop}"


def _module_ids(group: Group) -> list[str]:
    """Return a group's modules in the order of the string, and then those without a position."""
    own = {position: listed.id for position, listed in group.placed.items()}
    placed = [own.get(position) or group.place_id(position) for position in group.positions]
    return placed + [listed.id or listed.serial for listed in group.loose]


def _module_panels(queries: MapQueries, tree: WiringTree, run: range) -> Iterable[MapPanel]:
    ids = {at: _module_ids(tree.groups[at]) for at in run}
    all_ids = [each for string in ids.values() for each in string]
    # As a rule a module has at most two findings, one from EL and one thermal.
    found = queries.shapes_by_module(all_ids, most=2 * len(all_ids) + _MOST_LOOSE_FINDINGS)
    width, height = _LARGE_MODULE if tree.modules_in(run) <= _FEW_MODULES else _MODULE
    for inverter in tree.split(run, 2):
        panel = MapPanel(title=tree.title(inverter, 2))
        captions = {at: cut_start(tree.groups[at].string, _LONGEST_CAPTION) for at in inverter}
        left = _caption_width(captions.values())
        top = _number_positions(panel, [tree.groups[at].positions for at in inverter], left, width)
        for at in inverter:
            if captions[at]:
                panel.captions.add(at=Point(x=left / 2 - 2, y=top + height / 2), text=captions[at])
            for index, module in enumerate(ids[at]):
                row, column = divmod(index, _LONGEST_ROW)
                x, y = left + column * (width + _GAP), top + row * (height + _GAP)
                panel.modules.add(x=x, y=y, width=width, height=height)
                # Where EL and thermography both found a fault, they share the module's box.
                sharing = found.get(module_key(module), [])
                for place, shape in enumerate(sharing):
                    share = height / len(sharing)
                    shape.box.CopyFrom(MapBox(x=x, y=y + place * share, width=width, height=share))
                panel.shapes.extend(sharing)
                panel.width, panel.height = max(panel.width, x + width), y + height
            top = int(panel.height) + 3 * _GAP
        yield panel


def _number_positions(panel: MapPanel, strings: Sequence[Sequence[int]], left: int, width: int) -> int:
    """Number the columns, if each is the same position in every string. Return the height that it takes."""
    longest = max(strings, key=len)
    are_aligned = all(list(each) == list(longest[: len(each)]) for each in strings)
    if not (0 < len(longest) <= _LONGEST_ROW and are_aligned):
        return 0
    for column, position in enumerate(longest):
        if column == 0 or position % 5 == 0 or width == _LARGE_MODULE[0]:
            x = left + column * (width + _GAP) + width / 2
            panel.captions.add(at=Point(x=x, y=7), text=str(position))
    return 16


def _part_panels(queries: MapQueries, tree: WiringTree, run: range) -> Iterable[MapPanel]:
    depth, runs = _choose_tiles(tree, run)
    starts = [each.start for each in runs]
    shapes = [MapShape(name=tree.name(each, depth), part=_part_of(each)) for each in runs]
    for names, count, severity, watts, share in _sums(queries, tree, run, depth):
        if (at := tree.first_named.get(names, -1)) in run:
            shape = shapes[bisect_right(starts, at) - 1]  # A tile can stand for several parts.
            shape.findings += count
            shape.severity = max(shape.severity, severity)
            shape.modules_lost += share
            if watts is not None:
                shape.loss_w += watts
    size, columns = (_NAMED_TILE, 3) if len(runs) <= _MOST_NAMED_TILES else (_SMALL_TILE, 10)
    parents = tree.split(run, depth - 1)
    if len(parents) > 1:
        for parent in parents:
            own = shapes[bisect_right(starts, parent.start) - 1 : bisect_right(starts, parent.stop - 1)]
            yield _tiled(tree.title(parent, depth - 1), own, size, columns)
        return
    # Panels of a phone's width, which stand side by side on a wider screen.
    at_once = columns * max(math.ceil(len(shapes) / columns / 3), 2)
    for first in range(0, len(shapes), at_once):
        yield _tiled("", shapes[first : first + at_once], size, columns)


def _choose_tiles(tree: WiringTree, run: range) -> tuple[int, list[range]]:
    """Return the depth at which a run is tiled, and each tile's run.

    It is the first depth with several parts. A finer one is taken if a tile would still be too large to open
    as modules, as long as the tiles keep room for their names. Too many parts are bundled.
    """
    depth = next(each for each in _DEPTHS if len(tree.split(run, each)) > 1)
    runs = tree.split(run, depth)
    if len(runs) > _MOST_TILES:
        step = math.ceil(len(runs) / _MOST_TILES)
        bundles = (runs[first : first + step] for first in range(0, len(runs), step))
        return depth, [range(each[0].start, each[-1].stop) for each in bundles]
    for finer in _DEPTHS[depth:]:
        parts = tree.split(run, finer)
        if max(map(tree.modules_in, runs)) <= _MOST_MODULES or len(parts) > _MOST_NAMED_TILES:
            break
        if len(parts) > len(runs):
            depth, runs = finer, parts
    return depth, runs


def _sums(queries: MapQueries, tree: WiringTree, run: range, depth: int) -> Iterator[PartSums]:
    """Yield the sums of the run's parts at a depth. Those of some other parts may be among them."""
    names = tree.names[run.start : run.stop]
    shared = {LEVELS[at]: names[0][at] for at in range(depth) if len({each[at] for each in names}) == 1}
    yield from queries.rollups(depth, within=shared)
    if not all(each[depth - 1] for each in names):
        yield from queries.sums_of_unnamed_parts(depth, excluded=_unplaced(tree))


def _tiled(title: str, shapes: Sequence[MapShape], size: tuple[int, int], columns: int) -> MapPanel:
    """Lay shapes out in rows. If parts' tiles are too small for names, each row is named after its first."""
    panel, (width, height) = MapPanel(title=title), size
    firsts = [each.name for each in shapes[::columns] if each.part and size == _SMALL_TILE]
    captions = [cut_start(name.partition(" to ")[0], _LONGEST_CAPTION) for name in firsts]
    left = _caption_width(captions)
    for row, caption in enumerate(captions):
        panel.captions.add(at=Point(x=left / 2 - 2, y=row * (height + 2 * _GAP) + height / 2), text=caption)
    for index, shape in enumerate(shapes):
        row, column = divmod(index, columns)
        x, y = left + column * (width + 2 * _GAP), row * (height + 2 * _GAP)
        shape.box.CopyFrom(MapBox(x=x, y=y, width=width, height=height))
        panel.width, panel.height = max(panel.width, x + width), y + height
    panel.shapes.extend(shapes)
    return panel


def _caption_width(captions: Iterable[str]) -> int:
    return max((7 * len(each) + 8 for each in captions if each), default=0)
