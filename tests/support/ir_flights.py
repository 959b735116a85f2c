"""Flights in which every module's identity is known: simulated ones, and a real one."""

import math
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from pvscope.pictures.thermograms import Pose, read_thermogram
from pvscope_ir.geometry import camera_axes, footprint, project_to_ground
from pvscope_ir.keypoints import find_keypoints
from pvscope_reporter.merging import Frame, FrameHead, SeenModule

SIZE, FOCAL_PX = (640, 512), 1000.0
ORIGIN = (48.0, 11.0)
METRES_A_DEGREE = (111_190, 74_625)
GROUND_PX_A_METRE, GROUND_SIDE_M = 12, 100
MODULE_M, GAP_M, ROW_PITCH_M, TIERS = (1.0, 1.7), 0.06, 7.0, 2


@dataclass
class Flight:
    heads: list[FrameHead] = field(default_factory=list)
    frames: dict[str, Frame] = field(default_factory=dict)
    identities: dict[str, list] = field(default_factory=dict)  # of each frame's modules

    def identity(self, sighting):
        return self.identities[sighting[0]][sighting[1]]

    def views(self, identity):
        """The keys of the frames that show this module whole."""
        return [
            key
            for key, names in self.identities.items()
            if identity in names and self.frames[key].modules[names.index(identity)].whole
        ]

    def marked(self, spots):
        """The flight with a hot cell at each (key, module index): [x, y] of `spots`, and under new keys."""
        flight = Flight()
        for head in self.heads:
            frame = self.frames[head.key]
            own = {index: tuple(map(float, at)) for (key, index), at in spots.items() if key == head.key}
            modules = tuple(
                replace(module, label="cell", severity=2, spots=(own[index],)) if index in own else module
                for index, module in enumerate(frame.modules)
            )
            key = f"{head.key} {sorted(own.items())}" if own else head.key
            flight.heads.append(replace(head, key=key, has_faults=bool(own)))
            flight.frames[key] = replace(frame, modules=modules)
            flight.identities[key] = self.identities[head.key]
        return flight

    def fault(self, identity, keys=None, place=(0.3, 0.3)):
        """Spots that stay on one module, at these shares of its sides."""
        spots = {}
        for key in self.views(identity) if keys is None else keys:
            index = self.identities[key].index(identity)
            first, second, _, last = self.frames[key].modules[index].corners
            spots[key, index] = first + place[0] * (second - first) + place[1] * (last - first)
        return spots

    def glint(self, at, keys=None):
        """Spots that stay at one place of the picture, wherever a whole module is there."""
        return {
            (key, index): at
            for key in keys or self.frames
            for index, module in enumerate(self.frames[key].modules)
            if module.whole and cv2.pointPolygonTest(module.corners.astype(np.float32), at, False) > 0
        }

    def without_gps(self):
        heads = [replace(head, centre=None, reach_m=0.0, taken_at_s=None) for head in self.heads]
        frames = {
            key: replace(frame, modules=tuple(replace(module, ground=None) for module in frame.modules))
            for key, frame in self.frames.items()
        }
        return Flight(heads, frames, self.identities)

    def add(self, name, values, outlines, pose, focal_px, taken_at_s=None, identities=()):
        """A frame of healthy modules, from (corners, whole) of each, as ir-hotspot would describe it."""
        size, keypoints = values.shape[::-1], find_keypoints(values)
        grounds = project_to_ground([corners.mean(axis=0) for corners, _ in outlines], size, pose, focal_px)
        modules = tuple(
            SeenModule(corners, whole, "no_anomaly", 0.9, 1, None, (), at and tuple(vars(at).values()))
            for (corners, whole), at in zip(outlines, grounds, strict=True)
        )
        centre, reach_m = footprint(size, pose, focal_px) or (None, 0.0)
        position = centre and (centre.latitude, centre.longitude)
        self.heads.append(FrameHead(name, name, "camera", taken_at_s, position, reach_m, False))
        self.frames[name] = Frame(size, modules, keypoints.points, keypoints.descriptors)
        self.identities[name] = list(identities)


def fly(
    stations,
    *,
    height_m=30.0,
    pitch_deg=-90.0,
    lift_m=0.8,
    columns=range(-40, 40),
    texture=1.0,
    logo=False,
    seed=0,
):
    """A frame from each (east, north, heading). Modules are named (row, tier, column) from the origin."""
    random, flight = np.random.default_rng(seed), Flight()
    ground, (names, corners) = _ground(random, texture), _plant(lift_m, columns)
    for number, (east, north, yaw) in enumerate(stations):
        camera = np.array([[FOCAL_PX, 0, 319.5], [0, FOCAL_PX, 255.5], [0, 0, 1]]) @ camera_axes(
            yaw + random.normal(0, 0.5), pitch_deg + random.normal(0, 0.3), 0
        )
        station = np.array([east, north, height_m])
        values, outlines, seen = _photograph(camera, station, ground, corners, random)
        if logo:
            values[_logo()] = 1.0
        off_east, off_north, off_height = random.normal(0, 1.0, 3)
        latitude, longitude = np.add(ORIGIN, np.divide((north + off_north, east + off_east), METRES_A_DEGREE))
        pose = Pose(latitude, longitude, height_m + off_height, yaw + 3.0, pitch_deg, 0.0)
        flight.add(
            f"DJI_{number}.JPG", values, outlines, pose, FOCAL_PX, 2.0 * number, [names[i] for i in seen]
        )
    return flight


def _logo():
    text = np.zeros(SIZE[::-1], np.uint8)
    for line, words in enumerate(("Max 47.2 C", "e=0.95 Refl. 20", "THERMAL 12:04")):
        cv2.putText(text, words, (10, 40 + 220 * line), cv2.FONT_HERSHEY_SIMPLEX, 1.0, 255, 2)
    return text > 127


def _ground(random, texture):
    side = GROUND_PX_A_METRE * GROUND_SIDE_M
    layers = (random.standard_normal((side // grain,) * 2, np.float32) for grain in (3, 8, 24))
    return 0.3 + 0.04 * texture * sum(
        cv2.resize(layer, (side, side), interpolation=cv2.INTER_CUBIC) for layer in layers
    )


def _plant(lift_m, columns):
    names = [(row, tier, column) for row in range(-5, 6) for tier in range(TIERS) for column in columns]
    row, tier, column = np.array(names).T[..., None]
    along = column * (MODULE_M[0] + GAP_M) + np.array([0, 1, 1, 0]) * MODULE_M[0]
    up_slope = tier * (MODULE_M[1] + GAP_M) + np.array([1, 1, 0, 0]) * MODULE_M[1]
    tilt = math.radians(20)
    north, up = row * ROW_PITCH_M + up_slope * math.cos(tilt), lift_m + up_slope * math.sin(tilt)
    return names, np.stack([along, north, up], axis=-1)


def _photograph(camera, station, ground, corners, random):
    step, edge = 1 / GROUND_PX_A_METRE, GROUND_SIDE_M / 2
    to_world = np.array([[step, 0, -edge], [0, -step, edge], [0, 0, 0]]) - np.outer(station, (0, 0, 1))
    values = cv2.warpPerspective(ground, camera @ to_world, SIZE, borderValue=0.3)
    rays = (corners - station) @ camera.T
    quads = rays[..., :2] / rays[..., 2:]
    cut = np.clip(quads, 0, np.subtract(SIZE, 1))
    spans = np.ptp(cut, axis=1).min(axis=1)
    seen = np.flatnonzero((spans > 6) & (rays[..., 2] > 0).all(axis=1))
    for quad in quads[seen]:
        cv2.fillConvexPoly(values, np.rint(quad * 16).astype(np.int32), 0.7, shift=4)
    values = cv2.GaussianBlur(values, (3, 3), 0) + 0.01 * random.standard_normal(values.shape, np.float32)
    outlines = [(cut[i] + random.normal(0, 0.7, (4, 2)), bool((cut[i] == quads[i]).all())) for i in seen]
    return values, outlines, seen


def read_flight(paths):
    """Real frames with the shipped finder's outlines, all called healthy. Also returns the thermograms."""
    from pvscope_ir.outline import ModuleFinder

    flight, finder, thermograms = Flight(), ModuleFinder(), {}
    for path in paths:
        frame = thermograms[path.name] = read_thermogram(path.read_bytes(), 250)
        outlines = [(outline.corners, outline.whole) for outline in finder.find(frame.values)]
        taken_at_s = frame.taken_at and frame.taken_at.timestamp()
        flight.add(path.name, frame.values, outlines, frame.pose, frame.focal_px, taken_at_s)
    return flight, thermograms


def real_flight(data, numbers=range(345, 375)):
    return read_flight([data / "ir" / "pv_xt2_grey_flight" / f"DJI_{number}_T.JPG" for number in numbers])


def name_by_dead_reckoning(flight, keys):
    """Names the modules along one straight pass without keypoints, to have something to check them by.

    From one frame to the next the GPS is good to a fraction of a module. The rest is taken from the outlines.
    """
    known, drift = {}, np.zeros(2)
    for key in keys:
        modules = flight.frames[key].modules
        # In modules, which here measure about 1 m from south to north and 2 m from west to east.
        places = np.array([module.ground[:2] for module in modules]) * (111_000, 88_700 / 2)
        whole = np.array([module.whole for module in modules])
        names = [None] * len(modules)
        if known:
            earlier, where = list(known), np.array(list(known.values()))
            for reach in (0.7, 0.5, 0.5):
                gaps = where - (places + drift)[:, None]
                nearest = np.linalg.norm(gaps, axis=2).argmin(axis=1)
                gap = gaps[np.arange(len(places)), nearest]
                near = whole & (np.linalg.norm(gap, axis=1) < reach)
                drift = drift + np.median(gap[near], axis=0)
            names = [earlier[other] if close else None for other, close in zip(nearest, near, strict=True)]
        for index in np.flatnonzero(whole):
            names[index] = names[index] or (key, int(index))
            known[names[index]] = places[index] + drift
        flight.identities[key] = names
