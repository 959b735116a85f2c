"""Links, positions and findings on frames 345 to 374 of pv_xt2_grey_flight, and on simulated plants.

    python -m benchmarks.ir_merging [--pictures DIR]

Outlines and keypoints are real; faults and glint are simulated on them. The truth about which
module is which comes from the GPS steps along the straight pass (349 to 374), and uses no keypoint.
"""

import argparse
import random
import time
from collections import Counter, defaultdict
from itertools import combinations
from pathlib import Path

import cv2
import numpy as np

from pvscope.geodesy import earth_centred
from pvscope.image_models.datasets import data_folder
from pvscope_ir.keypoints import find_keypoints
from pvscope_reporter.merging import Merger
from pvscope_reporter.merging.links import Link, link_frames
from tests.support.ir_flights import Flight, fly, name_by_dead_reckoning, real_flight

PASS = [f"DJI_{number}_T.JPG" for number in range(349, 375)]
TRIALS, FAULTS, ADJACENT_FAULTS, MISSED = 10, 12, 4, 0.15
SCENES = {
    "racks, 30 m": {},
    "racks, 15 m": {"height_m": 15.0},
    "gimbal at -55°": {"pitch_deg": -55.0, "height_m": 22.0},
    "faint ground": {"texture": 0.15},
    "featureless ground": {"texture": 0.0},
    "roof 7 m high": {"lift_m": 7.0, "columns": range(14)},
    "canopy 4.5 m high, no row end in view": {"lift_m": 4.5},
}
Links = dict[tuple[str, str], Link | None]


def all_links(flight: Flight) -> Links:
    return {
        pair: link_frames(*(flight.frames[key] for key in pair)) for pair in combinations(flight.frames, 2)
    }


def count_links(flight: Flight, links: Links) -> Counter[str]:
    counts: Counter[str] = Counter()
    for (first, second), link in links.items():
        ours, theirs = flight.identities[first], flight.identities[second]
        if ours and theirs:
            common = (set(ours) & set(theirs)) - {None}
            overlapping = len(common) >= 0.25 * min(len(ours), len(theirs))
            pairs = [(ours[one], theirs[other]) for one, other in (link.pairs if link else ())]
            wrong = sum(one != other for one, other in pairs if one and other)
            counts.update(overlapping=overlapping, linked=overlapping and bool(link), links=bool(link))
            counts.update(wrong_links=wrong > 0, pairs=sum(map(all, pairs)), wrong_pairs=wrong)
    return counts


def links_text(counts: Counter[str]) -> str:
    return (
        "{linked} of {overlapping} pairs that share a quarter of their modules are linked; "
        "{wrong_links} of {links} links and {wrong_pairs} of {pairs} module pairs are wrong"
    ).format_map(counts)


def report_scatter(flight: Flight, links: Links) -> None:
    grounds = defaultdict(list)
    for key in PASS:
        for name, module in zip(flight.identities[key], flight.frames[key].modules, strict=True):
            grounds[name].append(module.ground)
    seen = [np.array(some) for name, some in grounds.items() if name and len(some) >= 3]
    points = [earth_centred(one[:, :2]) for one in seen]
    scatter = np.concatenate([np.linalg.norm(one - one.mean(axis=0), axis=1) for one in points])
    stated = np.concatenate(seen)[:, 2]
    print(
        f"Scatter of {len(seen)} modules about their mean: median {np.median(scatter):.2f} m, 95 % within "
        f"{np.percentile(scatter, 95):.2f} m; stated error {stated.min():.1f} to {stated.max():.1f} m"
    )
    ends = [
        (flight.frames[first].modules[one].ground[:2], flight.frames[second].modules[other].ground[:2])
        for (first, second), link in links.items()
        if link and first not in PASS and second in PASS
        for one, other in link.pairs
    ]
    apart = [np.linalg.norm(np.subtract(*earth_centred(pair))) for pair in ends]
    print(f"Between the two passes, {len(apart)} module pairs lie up to {max(apart, default=0):.1f} m apart")


def simulate_faults(flight: Flight, rng: random.Random) -> tuple[dict, set]:
    """Put spots on some modules, and on a neighbour of a few of them. Some sightings are missed."""
    names = sorted({name for key in PASS for name in flight.identities[key] if name})
    faulty = rng.sample(names, FAULTS)
    for key, index in faulty[:ADJACENT_FAULTS]:
        centres = np.array([module.corners.mean(axis=0) for module in flight.frames[key].modules])
        nearest = np.linalg.norm(centres - centres[index], axis=1).argsort()[1:]
        faulty.append(next(filter(None, (flight.identities[key][other] for other in nearest))))
    spots = {}
    for name in dict.fromkeys(faulty):
        views = [key for key in flight.views(name) if rng.random() > MISSED]
        spots |= flight.fault(name, views, (rng.uniform(0.1, 0.9), rng.uniform(0.1, 0.9)))
    return spots, {flight.identity(sighting) for sighting in spots}


def simulate_glint(flight: Flight, rng: random.Random) -> dict:
    """Put a reflection at one place in every picture, give or take 8 pixels, starting on a module."""
    modules = [module for module in flight.frames[rng.choice(PASS)].modules if module.whole]
    x, y = rng.choice(modules).corners.mean(axis=0)
    spots = {}
    for key in PASS:
        spots |= flight.glint((rng.gauss(x, 8), rng.gauss(y, 8)), [key])
    return spots


def report_findings(flight: Flight, title: str) -> None:
    counts: Counter[str] = Counter()
    for trial in range(TRIALS):
        rng = random.Random(trial)
        (spots, faulty), glint = simulate_faults(flight, rng), simulate_glint(flight, rng)
        marked, merger = flight.marked(glint | spots), Merger()
        counts.update(faulty=len(faulty), sightings=len(spots), frames=len(marked.heads))
        for clock in ("first", "again"):
            start = time.process_time()
            findings = merger.merge(marked.heads, marked.frames.__getitem__)
            counts[clock] += round(1e6 * (time.process_time() - start))
        kept = set()
        for finding in findings:
            names = {marked.identity(sighting) for sighting in finding.faulty} - {None}
            counts["mixed"] += len(names) > 1
            if names & faulty:
                counts["dismissed" if finding.glint else "findings"] += 1
                kept |= set() if finding.glint else names & faulty
            else:
                counts.update(glints=1, recognised=finding.glint)
        counts["kept"] += len(kept)
    print(
        title,
        "{sightings} sightings of {faulty} faulty modules give {findings} findings on {kept} of them; "
        "{mixed} mix two modules, {dismissed} are called glint. "
        "{recognised} of {glints} glints are told.".format_map(counts),
    )
    first, again = (counts[clock] / counts["frames"] / 1000 for clock in ("first", "again"))
    print(f"  CPU a frame: {first:.0f} ms, and {again:.1f} ms when called again")


def draw_link(flight: Flight, thermograms: dict, pair: tuple[str, str], link: Link, folder: Path) -> None:
    halves = []
    for side, key in enumerate(pair):
        half = cv2.cvtColor((255 * thermograms[key].values).astype(np.uint8), cv2.COLOR_GRAY2BGR)
        for number, index in enumerate(link.pairs[:, side]):
            at = np.add(flight.frames[key].modules[index].corners.mean(axis=0), (-10, 5)).astype(int).tolist()
            cv2.putText(half, str(number), at, cv2.FONT_HERSHEY_SIMPLEX, 0.45, (0, 0, 220))
        halves.append(half)
    cv2.imwrite(str(folder / f"{Path(pair[0]).stem}-{Path(pair[1]).stem}.png"), np.hstack(halves))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, help="draw each link into this folder")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    flight, thermograms = real_flight(data_folder())
    name_by_dead_reckoning(flight, PASS)
    start = time.process_time()
    found = [find_keypoints(frame.values) for frame in thermograms.values()]
    milliseconds = 1000 * (time.process_time() - start) / len(found)
    size = max(one.points.nbytes + one.descriptors.nbytes for one in found)
    print(f"Keypoints: {milliseconds:.1f} ms of CPU and up to {size:,} bytes a frame")

    links = all_links(flight)
    print("With GPS:", links_text(count_links(flight, links)))
    print("Without:", links_text(count_links(flight, all_links(flight.without_gps()))))
    report_scatter(flight, links)
    report_findings(flight, "With GPS:")
    report_findings(flight.without_gps(), "Without:")
    if options.pictures:
        options.pictures.mkdir(parents=True, exist_ok=True)
        for pair, link in links.items():
            if link:
                draw_link(flight, thermograms, pair, link, options.pictures)

    stations = [(4 * step, 0, 0) for step in range(5)] + [(16 - 4 * step, 8, 180) for step in range(5)]
    for title, scene in SCENES.items():
        simulated = fly(stations, seed=1, **scene)
        print(f"Simulated, {title}:", links_text(count_links(simulated, all_links(simulated))))


if __name__ == "__main__":
    main()
