"""Counting each module once, and each string's mismatch once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping

import numpy as np

from pvscope.v1.power_pb2 import IvCurve
from pvscope_reporter.el.stored import SightingHead
from pvscope_reporter.ledger.entries import Entry
from pvscope_reporter.ledger.mismatch import ModuleCurve, mismatch_losses
from pvscope_reporter.ledger.ties import BY_POSITION

Beginnings = Mapping[tuple[str, str], int]
"""When each inspection began, in microseconds, by its site and its name."""


def grouped(entries: Iterable[Entry], key: Callable[[Entry], Hashable]) -> Iterable[list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return groups.values()


def best_shots(el: Iterable[Entry]) -> Iterator[Entry]:
    """Of several photos of a module in one inspection, one that was judged stands, else the clearest."""
    for shots in grouped(el, _module_in_inspection):
        best = max(shots, key=_merit)
        best.shots = sorted(shot.capture.name for shot in shots)
        yield best


def count_once(findings: Iterable[Entry]) -> None:
    """Where several findings are of one module, the greatest loss stands for all."""
    for group in grouped((each for each in findings if each.power), _module_in_inspection):
        group.sort(key=lambda each: (-each.relative_loss.likely, each.id))
        # Two thermal findings that GPS puts on one module are still two modules.
        by_position = [each for each in group if each.tie.how == BY_POSITION]
        first, *others = (each for each in group if each not in by_position[1:])
        for other in others:
            other.counted_in = first.id


def add_mismatch(findings: Iterable[Entry], curve_of: Callable[[Entry], IvCurve]) -> None:
    in_strings = (each for each in findings if each.loss.watts and _string_length(each))
    for string in grouped(in_strings, _string_in_inspection):
        curves = [
            ModuleCurve(*map(np.array, (curve.currents_a, curve.voltages_v, curve.healthy_voltages_v)))
            for curve in map(curve_of, string)
        ]
        for entry, share in zip(
            string, mismatch_losses(curves, _string_length(string[0])).tolist(), strict=True
        ):
            entry.mismatch_w = max(share, 0.0) * (entry.rated_power_w or 0)


def of_latest_inspections(
    entries: Iterable[Entry], age: Callable[[Entry], tuple[int, str]]
) -> Iterator[Entry]:
    """Leaves out what a later inspection of the same module has outdated."""
    for history in grouped(entries, lambda each: (each.capture.site, each.tie.name or each.id)):
        latest = max(history, key=age).capture.inspection
        yield from (each for each in history if each.capture.inspection == latest)


def age_order(entry: Entry, beginnings: Beginnings) -> tuple[int, str]:
    """By when its inspection began, so that sending an old one again does not make it the latest."""
    capture = entry.capture
    began_at_us = beginnings.get((capture.site, capture.inspection), capture.received_at.ToMicroseconds())
    return began_at_us, capture.inspection


def _module_in_inspection(entry: Entry) -> Hashable:
    return entry.capture.site, entry.capture.inspection, entry.tie.name or entry.id


def _string_in_inspection(entry: Entry) -> Hashable:
    module = entry.tie.module
    return (
        entry.capture.site,
        entry.capture.inspection,
        module and (module.zone, module.inverter, module.string),
    )


def _string_length(entry: Entry) -> int:
    return (entry.tie.module and entry.tie.module.string_length) or 0


def _merit(entry: Entry) -> tuple[str, float]:
    judged_at = entry.verdict.judged_at if entry.verdict else ""
    return judged_at, entry.seen.shot_quality if isinstance(entry.seen, SightingHead) else 0
