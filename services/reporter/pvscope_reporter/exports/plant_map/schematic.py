"""The plant by its wiring: a row of modules for each string, or else a tile for each part."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

from pvscope.v1.capture_pb2 import Point
from pvscope.v1.plant_map_pb2 import GetMapResponse, MapBox, MapPanel, MapShape
from pvscope_reporter.domain.totals import LEVELS
from pvscope_reporter.exports.plant_map.findings import MOST_SINGLE, Condition, Findings, module_key
from pvscope_reporter.exports.plant_map.wiring import DEPTHS, Wiring, module_ids, part_of
from pvscope_reporter.storage.tables import finding_rows, rollups

MOST_MODULES = 1500
MOST_TILES = 600
_MOST_NAMED_TILES = 60
_NAMED_TILE, _SMALL_TILE = (112, 58), (26, 26)
_MODULE, _LARGE_MODULE, _FEW_MODULES = (16, 26), (28, 44), 200
_LONGEST_ROW = 36
_LONGEST_CAPTION = 14
_GAP = 2


def draw(drawn: GetMapResponse, findings: Findings, wiring: Wiring, run: range) -> None:
    drawn.trail.extend(wiring.trail(run))
    if wiring.modules_in(run) <= MOST_MODULES:
        drawn.panels.extend(_modules(findings, wiring, run))
    elif len(run) > 1:
        drawn.panels.extend(_parts(findings, wiring, run))
    else:
        # Thousands of modules in no string have no order that is worth drawing.
        within = [
            finding_rows.c[level] == name for level, name in zip(LEVELS, wiring.names[run.start], strict=True)
        ]
        within.append(~has_no_place(wiring))
        shapes = findings.costliest(*within, most=MOST_SINGLE)
        drawn.panels.append(_tiled(wiring.title(run, len(LEVELS)), shapes, _SMALL_TILE, 20))
        drawn.left_out = findings.count(*within) - len(shapes)


def has_no_place(wiring: Wiring) -> Condition:
    untied = sa.and_(*(finding_rows.c[level] == "" for level in LEVELS), finding_rows.c.position.is_(None))
    nameless = wiring.first_named.get(("", "", ""))
    loose = [] if nameless is None else wiring.groups[nameless].loose
    if len(loose) > MOST_MODULES:
        return finding_rows.c.module == ""
    return sa.and_(
        untied, finding_rows.c.module.not_in([module_key(each.id or each.serial) for each in loose])
    )


def _modules(findings: Findings, wiring: Wiring, run: range) -> Iterable[MapPanel]:
    ids = {at: module_ids(wiring.groups[at]) for at in run}
    found = findings.by_module([each for string in ids.values() for each in string])
    width, height = _LARGE_MODULE if wiring.modules_in(run) <= _FEW_MODULES else _MODULE
    for inverter in wiring.split(run, 2):
        panel = MapPanel(title=wiring.title(inverter, 2))
        captions = {at: shortened(wiring.groups[at].string, _LONGEST_CAPTION) for at in inverter}
        left = _room_for(captions.values())
        top = _number_positions(panel, [wiring.groups[at].positions for at in inverter], left, width)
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
    """Only where each column is one position. Tells the height that the numbers take."""
    longest = max(strings, key=len)
    if not 0 < len(longest) <= _LONGEST_ROW or any(
        list(each) != list(longest[: len(each)]) for each in strings
    ):
        return 0
    for column, position in enumerate(longest):
        if column == 0 or position % 5 == 0 or width == _LARGE_MODULE[0]:
            panel.captions.add(
                at=Point(x=left + column * (width + _GAP) + width / 2, y=7), text=str(position)
            )
    return 16


def _parts(findings: Findings, wiring: Wiring, run: range) -> Iterable[MapPanel]:
    depth, runs = _tiles(wiring, run)
    starts = [each.start for each in runs]
    shapes = [MapShape(name=wiring.name(each, depth), part=part_of(each)) for each in runs]
    for names, count, severity, watts, share in _sums(findings, wiring, run, depth):
        if (at := wiring.first_named.get(names, -1)) in run:
            shape = shapes[bisect_right(starts, at) - 1]
            shape.findings += count
            shape.severity = max(shape.severity, severity)
            shape.modules_lost += share
            if watts is not None:
                shape.loss_w += watts
    size, columns = (_NAMED_TILE, 3) if len(runs) <= _MOST_NAMED_TILES else (_SMALL_TILE, 10)
    parents = wiring.split(run, depth - 1)
    if len(parents) > 1:
        for parent in parents:
            own = shapes[bisect_right(starts, parent.start) - 1 : bisect_right(starts, parent.stop - 1)]
            yield _tiled(wiring.title(parent, depth - 1), own, size, columns)
        return
    # Panels of a phone's width, which stand side by side on a wider screen.
    at_once = columns * max(math.ceil(len(shapes) / columns / 3), 2)
    for first in range(0, len(shapes), at_once):
        yield _tiled("", shapes[first : first + at_once], size, columns)


def _tiles(wiring: Wiring, run: range) -> tuple[int, list[range]]:
    """The first level with several parts, or a finer one if that saves a step and has room for names."""
    depth = next(each for each in DEPTHS if len(wiring.split(run, each)) > 1)
    runs = wiring.split(run, depth)
    if len(runs) > MOST_TILES:
        step = math.ceil(len(runs) / MOST_TILES)
        bundles = (runs[first : first + step] for first in range(0, len(runs), step))
        return depth, [range(each[0].start, each[-1].stop) for each in bundles]
    for finer in DEPTHS[depth:]:
        parts = wiring.split(run, finer)
        if max(map(wiring.modules_in, runs)) <= MOST_MODULES or len(parts) > _MOST_NAMED_TILES:
            break
        if len(parts) > len(runs):
            depth, runs = finer, parts
    return depth, runs


def _sums(findings: Findings, wiring: Wiring, run: range, depth: int) -> Iterable[tuple[Any, ...]]:
    """By the names down to that depth. Parts without a name of their own have no roll-up."""
    levels, names = LEVELS[:depth], wiring.names[run.start : run.stop]
    shared = {level: names[0][at] for at, level in enumerate(levels) if len({n[at] for n in names}) == 1}
    sums = rollups.c[*levels, "findings", "worst_severity", "watts", "relative_loss"]
    queries = [sa.select(*sums).filter_by(level=levels[-1], **shared).where(*findings.of_inspection(rollups))]
    if not all(each[depth - 1] for each in names):
        amounts = map(sa.func.sum, finding_rows.c["watts", "relative_loss"])
        query = findings.select(
            *finding_rows.c[*levels], sa.func.count(), sa.func.max(finding_rows.c.severity), *amounts
        )
        queries.append(
            query.where(finding_rows.c[levels[-1]] == "", ~has_no_place(wiring)).group_by(
                *finding_rows.c[*levels]
            )
        )
    for query in queries:
        yield from ((tuple(row[:depth]), *row[depth:]) for row in findings.connection.execute(query))


def _tiled(title: str, shapes: Sequence[MapShape], size: tuple[int, int], columns: int) -> MapPanel:
    """Where parts' tiles are too small for their names, each row begins with that of its first."""
    panel, (width, height) = MapPanel(title=title), size
    firsts = [each.name for each in shapes[::columns] if each.part and size == _SMALL_TILE]
    captions = [shortened(name.partition(" to ")[0], _LONGEST_CAPTION) for name in firsts]
    left = _room_for(captions)
    for row, caption in enumerate(captions):
        panel.captions.add(at=Point(x=left / 2 - 2, y=row * (height + 2 * _GAP) + height / 2), text=caption)
    for index, shape in enumerate(shapes):
        row, column = divmod(index, columns)
        x, y = left + column * (width + 2 * _GAP), row * (height + 2 * _GAP)
        shape.box.CopyFrom(MapBox(x=x, y=y, width=width, height=height))
        panel.width, panel.height = max(panel.width, x + width), y + height
    panel.shapes.extend(shapes)
    return panel


def _room_for(captions: Iterable[str]) -> int:
    return max((7 * len(each) + 8 for each in captions if each), default=0)


def shortened(text: str, most: int) -> str:
    """Keeps the end, where names that begin alike differ."""
    return text if len(text) <= most else f"…{text[1 - most :]}"
