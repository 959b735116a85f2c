"""The map, for each way to know where a module is, and for plants too large to draw at once."""

import html
import re
from xml.etree import ElementTree

import pytest

from pvscope.access.rights import Caller, acting_as
from pvscope.errors import ForbiddenError
from pvscope.storage.plants import store_plant
from pvscope.v1.plant_map_pb2 import GetMapRequest
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.api.console import PlantMapApi
from pvscope_reporter.exports.plant_map.layouts import map_svg
from tests.support.events import capture, frame, photo, thermal
from tests.support.pages import Page


def drawn(reporter, **fields):
    return PlantMapApi(reporter.app).GetMap(GetMapRequest(**fields))


def shapes(answer):
    return [shape for panel in answer.panels for shape in panel.shapes]


def photograph(reporter, plant, *modules):
    key = store_plant(reporter.store, plant.encode(), max_mb=10)
    photos = (photo(f"{at}.jpg", 0.8, module=name, plant_key=key) for at, name in enumerate(modules))
    reporter.take(*(event for events in photos for event in events))


def fly(reporter, positions):
    # The merger remembers a frame by its id, so each flight needs its own.
    name = f"{len(positions)} from {positions[0]}.jpg"
    event = thermal(capture(name, kind="ir"), *["cell"] * len(positions))
    for module, (latitude, longitude) in zip(event.frame.modules, positions, strict=True):
        module.position.latitude, module.position.longitude, module.position.error_m = latitude, longitude, 2
    reporter.take(event)


def reached(reporter, layout, part="", depth=0):
    """The findings that one gets to by opening every part that has any."""
    assert depth < 6
    found = shapes(drawn(reporter, layout=layout, part=part))
    assert len(found) <= 600
    names = {shape.finding_id: shape.name for shape in found if shape.finding_id}
    for shape in (each for each in found if each.part and each.findings):
        within = reached(reporter, layout, shape.part, depth + 1)
        assert len(within) == shape.findings if layout == "strings" else len(within) >= shape.findings
        names |= within
    return names


def svg_of(reporter):
    with reporter.database.snapshot() as connection:
        return map_svg(connection, reporter.store, Scope())


def test_a_small_plant_shows_its_modules_and_links_each_finding(reporter, plant_key, web):
    reporter.take(
        *photo("INV1/S2/07.jpg", 0.7, plant_key=plant_key),
        *frame("hot.jpg", "cell", 0.9, plant_key=plant_key, module="INV1/S2/07"),
        *photo("INV1/S1/01.jpg", 1.0, labels=(), plant_key=plant_key),
        *photo("<b>stray.jpg", 0.8, plant_key=plant_key),
    )
    answer = drawn(reporter)
    (panel,) = answer.panels
    upper, lower = panel.shapes
    assert len(panel.modules) == 30
    assert (upper.box.x, upper.box.y) == (panel.modules[16].x, panel.modules[16].y)
    assert lower.box.y == upper.box.y + upper.box.height
    assert ([each.name for each in answer.unplaced], answer.unplaced_total) == (["<b>stray.jpg"], 1)

    page = Page(web.get("/map?colour=loss").text)
    linked = {re.split("[/?]", each)[2] for each in page.addresses if each.startswith("/findings/")}
    assert linked == {each["id"] for each in web.get("/api/v1/findings").json()["findings"]}
    assert "b" not in page.tags
    assert "1 finding not on the map" in page.text

    reporter.review(answer.unplaced[0].finding_id, "tie", module="INV1/S3/01")
    reporter.review(lower.finding_id, "reject")
    answer = drawn(reporter)
    assert ([each.name for each in shapes(answer)], answer.unplaced_total) == (
        ["INV1/S2/07", "INV1/S3/01"],
        0,
    )


@pytest.mark.parametrize(
    ("plant", "modules"),
    [
        (
            "inverters:\n"
            + "".join(
                f"- {{name: I{at}, zone: Z{at // 30}, strings: 20, modules_per_string: 25}}\n"
                for at in range(90)
            ),
            ["I0/S1/01", "I0/S20/25", "I47/S3/09", "I89/S20/25"],
        ),
        ("inverters: [{name: A, strings: 2000, modules_per_string: 30}]", ["A/S1/01", "A/S2000/30"]),
        (
            "zone,string,position,serial\n"
            + "".join(f"Z{at // 1000},{at // 20},{at % 20 + 1},SN{at}\n" for at in range(2000))
            + "Z1,,,LOOSE\n,,,NOWHERE\n",
            ["SN0", "SN1999", "LOOSE", "NOWHERE"],
        ),
        ("serial\n" + "".join(f"SN{at}\n" for at in range(2000)), ["SN0", "SN1999"]),
    ],
    ids=["zones", "one inverter", "partly named", "serials alone"],
)
def test_every_finding_of_a_large_plant_can_be_reached(reporter, plant, modules):
    photograph(reporter, plant, *modules)
    whole = drawn(reporter)
    assert (whole.unplaced_total, whole.left_out) == (0, 0)
    assert sum(each.findings for each in shapes(whole)) == len(modules)
    assert len(reached(reporter, "strings")) == len(modules)


def test_a_part_is_opened_by_its_names(reporter, web):
    rows = (f"- {{name: I{at}, zone: Z{at // 2}, strings: 20, modules_per_string: 25}}" for at in range(4))
    photograph(
        reporter, "rated_power: 400 W\ninverters:\n" + "\n".join(rows), "I3/S2/05", "I3/S4/01", "I0/S1/01"
    )
    assert [(each.name, each.findings, each.loss_w) for each in shapes(drawn(reporter))] == [
        ("Z0", 1, pytest.approx(80)),
        ("Z1", 2, pytest.approx(160)),
    ]
    answer = web.get("/api/v1/map?zone=Z1&inverter=I3&string=S2").json()
    assert [step["name"] for step in answer["trail"]] == ["Z1", "I3", "S2"]
    assert [shape["name"] for shape in answer["panels"][0]["shapes"]] == ["I3/S2/05"]
    opened = html.unescape(re.findall(r'href="(/map[^"]*part=[^"]*)"', web.get("/map").text)[-1])
    assert "I3/S4/01" in web.get(opened).text


def test_a_plan_is_drawn_to_scale_with_y_upwards(reporter):
    rows = (f"SN{at},{at % 10 * 2},{at // 10 * 2}" for at in range(50))
    photograph(reporter, "serial,x,y\n" + "\n".join([*rows, "OFF,,"]), "SN0", "SN43", "OFF")
    answer = drawn(reporter)
    box = {shape.name: shape.box for shape in shapes(answer)}
    assert (answer.layouts, [each.name for each in answer.unplaced]) == (["plan", "strings"], ["OFF"])
    assert (box["SN43"].x - box["SN0"].x) / (box["SN0"].y - box["SN43"].y) == pytest.approx(6 / 8)

    reporter.review(answer.unplaced[0].finding_id, "tie", module="SN7")
    assert {shape.name for shape in shapes(drawn(reporter))} == {"SN0", "SN43", "SN7"}


@pytest.mark.parametrize("longitude", [11, 179.9995])
def test_gps_positions_keep_their_distances(reporter, longitude):
    east = (longitude + 0.0018 + 180) % 360 - 180
    fly(reporter, [(60, longitude), (60.00045, east)])
    (panel,) = drawn(reporter).panels
    west, north = sorted((shape.box for shape in panel.shapes), key=lambda box: box.x)
    assert (north.x - west.x) * panel.metres_per_pixel == pytest.approx(100, rel=0.01)
    assert (west.y - north.y) * panel.metres_per_pixel == pytest.approx(50, rel=0.01)


def test_findings_on_one_spot_do_not_hide_each_other(reporter):
    fly(reporter, [(48, 11)] * 12)
    boxes = [shape.box for shape in shapes(drawn(reporter))]
    apart = (max(abs(a.x - b.x), abs(a.y - b.y)) for at, a in enumerate(boxes) for b in boxes[:at])
    assert len(boxes) == 12
    assert min(apart) >= boxes[0].width


def test_a_stray_position_does_not_keep_the_plant_small(reporter):
    fly(reporter, [(48, 11), (48.0002, 11), (48, 11.0003), (10, 70)])
    (closer,) = drawn(reporter).closer
    near = drawn(reporter, part=closer.part)
    assert [shape.HasField("spot") for shape in shapes(near)] == [False] * 3
    assert not near.closer


def test_many_positions_form_clusters_that_open(reporter):
    fly(reporter, [(48 + at // 15 * 2e-5, 11 + at % 15 * 3e-5 + at % 2 * 0.05) for at in range(240)])
    whole = shapes(drawn(reporter))
    assert len(whole) < 10
    assert sum(each.findings for each in whole) == len(reached(reporter, "ground")) == 240


def test_without_places_findings_are_tiles_and_the_page_says_how_to_get_a_map(reporter, web):
    assert "nothing to draw yet" in web.get("/map").text
    assert svg_of(reporter) is None
    reporter.take(*photo("a.jpg", 0.7), *photo("b.jpg", 0.9))
    text = Page(web.get("/map").text).text
    assert all(words in text for words in ("a.jpg", "b.jpg", "plant file"))
    first = web.get("/api/v1/map?page_size=1").json()
    second = web.get(f"/api/v1/map?page_size=1&page_token={first['next_page_token']}").json()
    assert [each["unplaced"][0]["name"] for each in (first, second)] == ["a.jpg", "b.jpg"]
    assert svg_of(reporter) is None


def test_the_map_as_a_file_needs_nothing_else_and_keeps_names_as_text(reporter):
    plant = "inverters: [{name: 'A <&> B', strings: 2, modules_per_string: 4}]"
    photograph(reporter, plant, "A <&> B/S1/02", "unknown")
    root = ElementTree.fromstring(svg_of(reporter))
    assert {"A <&> B", "Safety matter", "Not on the map: 1 finding."} <= set(root.itertext())
    assert not {"href", "style"} & {name for element in root.iter() for name in element.attrib}


def test_a_wrong_address_is_explained_and_other_sites_are_closed(reporter, plant_key, web):
    reporter.take(*photo("INV1/S2/07.jpg", 0.7, plant_key=plant_key))
    fly(reporter, [(48, 11)])
    for query in ("part=9-1", "layout=plan", "zone=none", "layout=ground&part=1,2,nan,4", "colour=red"):
        assert web.get(f"/map?{query}").status_code in (400, 404), query
    with acting_as(Caller(sites=frozenset({"other"}))), pytest.raises(ForbiddenError):
        drawn(reporter, scope=Scope(site="default"))
