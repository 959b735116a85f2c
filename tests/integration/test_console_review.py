"""Reviews through the console's forms, as a browser without scripts sends them."""

import re
from html import unescape

import pytest
from PIL import Image

from pvscope.pictures.drawing import as_jpeg
from pvscope.storage.object_store import put_by_content
from pvscope_el.views import _RULER_PX
from pvscope_ir.drawing import _SCALE_PX
from pvscope_reporter.web import files
from tests.support.events import capture, photo, thermal
from tests.support.pages import Page
from tests.support.reporter import on_sqlite


def links(answer):
    """To findings from a list, in its order."""
    return list(dict.fromkeys(each for each in Page(answer.text).addresses if "&at=" in each))


def title(answer):
    return unescape(re.search("<h1.*?>(.*?)</h1>", answer.text)[1])


def reviews(web):
    return web.get("/api/v1/reviews").json()["reviews"]


def one_photo(reporter, **fields):
    analysis, power = photo("a.jpg", 0.8, **fields)
    reporter.take(analysis, power)
    return f"/findings/{analysis.capture.id}-0"


def test_a_verdict_goes_on_to_the_next_of_the_list_and_at_its_end_back_to_it(reporter, web):
    reporter.take(*(event for at in range(4) for event in photo(f"{at}.jpg", 0.9 - at / 10)))
    page = web.get(links(web.get("/findings?status=open&sort=name"))[0])
    web.post(str(page.url), data={"do": "comment", "comment": "Hm.", "author": "Prüfer; 检查员"})
    seen = []
    for action in ("reject", "severity 3", "confirm", "confirm", "repaired"):
        seen.append(title(page))
        page = web.post(str(page.url), data={"do": action})
    # Setting a severity confirms too, so that finding has left the list, and the next has its place.
    assert seen == ["0.jpg", "1.jpg", "1.jpg", "2.jpg", "3.jpg"]
    assert "Nothing here is left to review." in page.text
    assert {each["author"] for each in reviews(web)} == {"Prüfer; 检查员"}


@on_sqlite
def test_the_list_takes_a_verdict_and_keeps_its_state(reporter, web):
    reporter.take(*photo("a.jpg", 0.8), *photo("b.jpg", 0.9))
    button = re.search('value="(reject [^"]+)" formaction="([^"]+)"', web.get("/findings?text=b.jpg").text)
    nameless = web.post(unescape(button[2]), data={"do": button[1]})
    assert (nameless.status_code, "Give your name." in nameless.text) == (400, True)
    after = web.post(unescape(button[2]), data={"do": button[1], "author": "R"})
    assert (after.url.params["text"], links(after)) == ("b.jpg", [])
    assert title(web.get(*links(web.get("/findings")))) == "a.jpg"


@on_sqlite
def test_each_control_sends_only_what_it_is_for(reporter, web, plant_key):
    address = one_photo(reporter, plant_key=plant_key)
    filled = {"author": "R", "label": "pid", "module": "INV1/2/03", "cell": "1,2", "cell_label": "dark_area"}
    for action in ("cell", "tie", "severity 3", "relabel", "repaired", "reopen"):
        assert web.post(address, data=filled | {"do": action}).status_code == 200
    said = [(each["action"], each["labels"], each["severity"], bool(each["module"])) for each in reviews(web)]
    assert said == [
        ("relabel", ["dark_area"], None, False),
        ("tie", [], None, True),
        ("severity", [], 3, False),
        ("relabel", ["pid"], None, False),
        ("repaired", [], None, False),
        ("reopen", [], None, False),
    ]
    assert (reviews(web)[0]["of_cell"], reviews(web)[0]["point"]) == (True, [25, 15])


@on_sqlite
def test_a_refused_review_keeps_what_was_typed_and_a_form_sent_twice_counts_once(reporter, web, plant_key):
    address = one_photo(reporter, plant_key=plant_key)
    form = {"do": "tie", "module": "nowhere", "comment": "A long thought", "author": "R", "nonce": "n"}
    refused = web.post(address, data=form)
    assert refused.status_code == 400
    assert all(text in refused.text for text in ("has no module", "A long thought", 'value="nowhere"'))
    for action in ("confirm", "confirm", "reject"):
        web.post(address, data=form | {"do": action})
    assert [each["action"] for each in reviews(web)] == ["confirm", "reject"]


@on_sqlite
@pytest.mark.parametrize(
    "onward", ["/files?kind=el", "//example.org", "/\\example.org", "/\t/example.org", "javascript:alert(1)"]
)
def test_a_sampled_healthy_module_returns_to_a_local_address_only(reporter, web, onward):
    address, query = one_photo(reporter, labels=()), {"sampled": 1, "next": onward}
    page, is_local = web.get(address, params=query).text, onward.startswith("/files")
    assert (onward in Page(page).addresses) == is_local
    action = unescape(re.search('method="post" action="([^"]+)"', page)[1])
    form = {"do": "add", "label": "crack", "severity": "1", "author": "R"}
    answer = web.post(action, data=form, follow_redirects=False)
    assert answer.headers["location"].startswith(onward if is_local else address)
    assert [(each["sampled"], each["severity"]) for each in reviews(web)] == [(True, 1)]


def test_a_fault_is_added_where_a_frame_has_no_outline(reporter, web):
    event = thermal(capture("f.jpg", kind="ir"), "cell", "no_anomaly")
    overlay = as_jpeg(Image.new("RGB", (2 * 640 + files.SCALE_PX, 2 * 512)))
    event.overlay_key = put_by_content(reporter.store, "views", overlay, ".jpg")
    reporter.take(event)
    address = f"/files/{event.capture.id}"
    assert 'points="61.0,1.0 109.0,1.0 109.0,81.0 61.0,81.0"' in web.get(address).text

    form = {"point.x": "300", "point.y": "200", "labels": "diode", "severity": "3", "author": "R"}
    assert web.post(address, data=form | {"point.x": "900"}).status_code == 400
    found = [each for each in Page(web.post(address, data=form).text).addresses if "/findings/" in each]
    pages = {each[-1]: Page(web.get(each).text).text for each in found}
    assert "Added it as one substring" in pages["2"]
    assert "It has no fault" in pages["1"]


def test_the_console_knows_the_margins_of_the_services_pictures():
    assert (files.RULER_PX, files.SCALE_PX) == (_RULER_PX, _SCALE_PX)
