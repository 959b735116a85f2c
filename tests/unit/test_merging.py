import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from pvscope_ir.keypoints import find_keypoints
from pvscope_reporter.merging import FrameHead, Merger
from pvscope_reporter.merging.links import Link, link_frames
from pvscope_reporter.merging.neighbours import in_sequence, pairs_to_link
from pvscope_reporter.merging.survey import Digest, Survey
from pvscope_reporter.merging.tracks import faulty_tracks
from tests.support.ir_flights import METRES_A_DEGREE, ORIGIN, fly, name_by_dead_reckoning, real_flight

THERE_AND_BACK = [(4 * step, 0, 0) for step in range(5)] + [(16 - 4 * step, 6, 180) for step in range(5)]
MODULE, NEIGHBOUR = (0, 1, 7), (0, 1, 8)
SUN = (300.0, 225.0)  # where the first pass sees the lower tier of row 0


@pytest.fixture(scope="module")
def flight():
    return fly(THERE_AND_BACK)


def merge(flight, merger=None):
    return (merger or Merger()).merge(flight.heads, flight.frames.__getitem__)


def modules_of(flight, findings):
    return sorted(sorted({flight.identity(sighting) for sighting in one.faulty}) for one in findings)


def wrong_and_right_pairs(flight):
    same = [
        flight.identity((first, one)) == flight.identity((second, other))
        for first, second in combinations(flight.frames, 2)
        if (link := link_frames(flight.frames[first], flight.frames[second]))
        for one, other in link.pairs
    ]
    return same.count(False), same.count(True)


def test_landmarks_are_small_and_ignore_the_unit():
    values = np.random.default_rng(0).random((512, 640), np.float32)
    plain, celsius = find_keypoints(values), find_keypoints(20 + 32 * values)
    assert 10_000 < plain.points.nbytes + plain.descriptors.nbytes < 20_000
    assert len({*map(tuple, plain.points)} & {*map(tuple, celsius.points)}) > 0.9 * len(plain.points)


@pytest.mark.parametrize("values", [np.full((512, 640), 21.3), np.eye(40, 24), np.zeros((1, 1))])
def test_a_blank_or_tiny_frame_has_no_landmarks(values):
    found = find_keypoints(values.astype(np.float32))
    assert (found.points.shape, found.descriptors.shape) == ((0, 2), (0, 32))


def test_two_neighbours_with_one_fault_are_two_findings_over_both_passes(flight):
    marked = flight.marked(flight.fault(MODULE) | flight.fault(NEIGHBOUR))
    findings = merge(marked)
    assert modules_of(marked, findings) == [[MODULE], [NEIGHBOUR]]
    assert not any(one.glint or one.healthy_views for one in findings)
    for one in findings:
        column = marked.identity(one.best)[2]
        north, east = np.subtract(one.ground[:2], ORIGIN) * METRES_A_DEGREE
        assert np.hypot(east - (1.06 * column + 0.5), north - 2.45) < one.ground[2]


def test_neighbours_that_are_never_faulty_in_one_frame_stay_apart(flight):
    marked = flight.marked(flight.fault(MODULE, ["DJI_1.JPG"]) | flight.fault(NEIGHBOUR, ["DJI_2.JPG"]))
    assert modules_of(marked, merge(marked)) == [[MODULE], [NEIGHBOUR]]


def test_neither_order_nor_history_nor_threads_change_the_result(flight):
    marked = flight.marked(flight.fault(MODULE) | flight.glint(SUN))
    expected, shared = merge(marked), Merger(links_kept=8)
    merge(replace(marked, heads=marked.heads[3:7]), shared)
    shuffled = [replace(marked, heads=random.Random(seed).sample(marked.heads * 2, 20)) for seed in range(2)]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda one: merge(one, shared), shuffled)) == [expected] * 2


def test_frames_are_loaded_only_for_new_links(flight):
    marked, merger, loaded = flight.marked(flight.fault(MODULE)), Merger(), []

    def load(key):
        loaded.append(key)
        return marked.frames[key]

    assert merger.merge(flight.heads, load) == loaded == []
    first = merger.merge(marked.heads, load)
    assert len(loaded) == len(set(loaded)) > 0
    loaded.clear()
    assert merger.merge(marked.heads, load) == first
    assert loaded == []


def test_the_best_view_is_central_unless_another_is_more_severe(flight):
    marked = flight.marked(flight.fault(MODULE, [f"DJI_{number}.JPG" for number in (1, 2, 3)]))
    (finding,) = merge(marked)
    assert finding.best[0].startswith("DJI_2")
    key, index = finding.faulty[0]
    modules = list(marked.frames[key].modules)
    modules[index] = replace(modules[index], severity=3, confidence=0.6)
    marked.frames[key] = replace(marked.frames[key], modules=tuple(modules))
    assert merge(marked)[0].best == (key, index)


@pytest.mark.parametrize("gps", [True, False])
def test_a_spot_that_travels_with_the_camera_is_glint(flight, gps):
    glint = flight.glint(SUN, [f"DJI_{number}.JPG" for number in range(5)])
    marked = flight.marked(glint | flight.fault(MODULE))
    findings = merge(marked if gps else marked.without_gps())
    assert len(glint) >= 4
    assert modules_of(marked, [one for one in findings if not one.glint]) == [[MODULE]]
    assert sum(one.glint for one in findings) == len(glint)


def test_glint_that_passes_over_a_fault_does_not_hide_it(flight):
    glint = flight.glint(SUN, [f"DJI_{number}.JPG" for number in range(5)])
    crossed = flight.identity(sorted(glint)[2])
    marked = flight.marked(flight.fault(crossed) | glint)
    verdicts = {marked.identity(one.best): one.glint for one in merge(marked)}
    assert verdicts[crossed] is False
    assert any(verdicts.values())


@pytest.mark.parametrize("seen_in", [slice(1), slice(1, None), slice(None, None, 2)])
def test_missed_detections_do_not_make_a_fault_glint(flight, seen_in):
    views = flight.views(MODULE)
    (finding,) = merge(flight.marked(flight.fault(MODULE, views[seen_in])))
    assert not finding.glint
    assert len(finding.faulty) == len(views[seen_in])
    assert finding.healthy_views >= 1


def test_a_missed_fault_is_no_glint_when_another_fault_takes_its_place_in_the_picture(flight):
    (missed, follower) = sorted(flight.glint(SUN, ["DJI_1.JPG", "DJI_2.JPG"]))
    spots = flight.fault(flight.identity(follower)) | {missed: SUN}
    assert [one.glint for one in merge(flight.marked(spots))] == [False, False]


def test_two_faintly_warm_modules_at_one_place_of_the_picture_are_no_glint(flight):
    marked = flight.marked(flight.glint(SUN, ["DJI_1.JPG", "DJI_2.JPG"]))
    for key, frame in marked.frames.items():
        marked.frames[key] = replace(frame, modules=tuple(replace(one, spots=()) for one in frame.modules))
    assert [one.glint for one in merge(marked)] == [False, False]


def test_a_video_without_gps_is_linked_by_landmarks_despite_its_logo():
    video = fly([(5 + 0.4 * step, 0, 0) for step in range(12)], logo=True).without_gps()
    video.heads = [replace(head, name=f"clip.mp4#{number:06}") for number, head in enumerate(video.heads)]
    marked = video.marked(video.fault(MODULE) | video.glint(SUN))
    findings = merge(marked)
    assert modules_of(marked, [one for one in findings if not one.glint]) == [[MODULE]]
    assert all(one.ground is None for one in findings)


def test_a_hovering_drone_gives_one_finding_and_no_glint():
    hover = fly([(7, 0, 0)] * 7)
    (finding,) = merge(hover.marked(hover.fault(MODULE, ["DJI_0.JPG", "DJI_6.JPG"])))
    assert (len(finding.faulty), finding.glint) == (2, False)


@pytest.mark.parametrize(
    "scene",
    [{"pitch_deg": -55.0, "height_m": 22.0}, {"height_m": 15.0}, {"lift_m": 7.0, "columns": range(14)}],
    ids=["oblique", "low", "high roof"],
)
def test_parallax_pairs_no_module_with_its_neighbour(scene):
    wrong, right = wrong_and_right_pairs(fly(THERE_AND_BACK[:4], **scene))
    assert wrong == 0
    assert right > 5


@pytest.mark.parametrize("logo", [False, True])
def test_rows_on_featureless_ground_are_not_linked(logo):
    bare = fly([(4.24 * step, 0, 0) for step in range(4)], texture=0.0, logo=logo)
    assert wrong_and_right_pairs(bare) == (0, 0)


def test_gps_overrules_frames_that_look_the_same(flight):
    frame = flight.frames["DJI_0.JPG"]
    away = [replace(one, ground=(one.ground[0] + 0.001, *one.ground[1:])) for one in frame.modules]
    assert link_frames(frame, frame) is not None
    assert link_frames(frame, replace(frame, modules=tuple(away))) is None


def test_a_frame_without_landmarks_or_modules_links_to_nothing(flight):
    frame = flight.frames["DJI_0.JPG"]
    bare = replace(frame, landmark_points=np.empty((0, 2)), landmark_descriptors=np.empty((0, 0), np.uint8))
    assert link_frames(frame, bare) is link_frames(bare, frame) is None
    assert link_frames(frame, replace(frame, modules=())) is None


def test_a_chain_of_links_never_joins_two_modules_of_one_frame(flight):
    fault = replace(flight.frames["DJI_0.JPG"].modules[0], label="cell")
    digests = dict.fromkeys("abc", Digest((640, 512), {0: fault, 1: fault}, bytes(2)))
    straight, crossed = np.array([[0, 0], [1, 1]]), np.array([[0, 1]])
    links = {
        ("a", "b"): Link(np.eye(3), straight, 50),
        ("b", "c"): Link(np.eye(3), straight, 50),
        ("a", "c"): Link(np.eye(3), crossed, 10),
    }
    tracks = list(faulty_tracks(Survey(digests, links)))
    assert tracks == [tuple((key, index) for key in "abc") for index in (0, 1)]


def heads_at(places, faulty=lambda number: True):
    return in_sequence(
        [
            FrameHead(str(number), f"{number}.jpg", "", None, centre, 12.0, faulty(number))
            for number, place in enumerate(places)
            for centre in [place and tuple(np.add(ORIGIN, np.divide(place, METRES_A_DEGREE)))]
        ]
    )


@pytest.mark.parametrize(
    "place",
    [lambda n: (0.0, 0.0), lambda n: (n // 100 * 10.0, n % 100 * 0.5), lambda n: None],
    ids=["hover", "slow passes", "no gps"],
)
def test_pairs_are_few_and_each_has_a_fault(place):
    heads = heads_at(map(place, range(1000)), faulty=lambda number: number % 3 == 0)
    pairs = pairs_to_link(heads)
    assert [head.name for head in heads[9:11]] == ["9.jpg", "10.jpg"]
    assert 334 <= len(pairs) <= 334 * 13
    assert all(heads[one].has_faults or heads[other].has_faults for one, other in pairs)


def test_slow_passes_are_linked_to_each_other():
    pairs = pairs_to_link(heads_at([(n // 300 * 12.0, n % 300 * 0.2) for n in range(600)]))
    assert sum(one < 290 and other > 310 for one, other in pairs) >= 10


def test_the_real_flight_gives_one_finding_a_module(real_data):
    flight, _ = real_flight(real_data, range(356, 364))
    name_by_dead_reckoning(flight, list(flight.frames))
    in_the_middle = [name for name in flight.identities["DJI_360_T.JPG"] if name]
    chosen = random.Random(0).sample([name for name in in_the_middle if len(flight.views(name)) >= 3], 12)
    marked = flight.marked({key: at for name in chosen for key, at in flight.fault(name).items()})
    for variant in (marked, marked.without_gps()):
        findings = merge(variant)
        assert modules_of(marked, findings) == [[name] for name in sorted(chosen)]
        assert not any(one.glint for one in findings)
