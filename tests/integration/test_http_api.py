"""The reporter's calls as JSON over HTTP."""

import pytest

from tests.support.events import photo
from tests.support.reporter import on_sqlite

pytestmark = on_sqlite


def test_a_query_pages_and_filters_and_a_post_reviews(reporter, web):
    reporter.take(*photo("a.jpg", 0.8), *photo("b.jpg", 0.9))
    first = web.get("/api/v1/findings?site=default&page_size=1&reverse=true&label=").json()
    second = web.get("/api/v1/findings", params={"page_token": first["next_page_token"], "reverse": 1}).json()
    assert [each["findings"][0]["name"] for each in (first, second)] == ["b.jpg", "a.jpg"]

    review = {"finding_id": first["findings"][0]["id"], "action": "reject", "author": "Reviewer"}
    assert web.post("/api/v1/reviews", json=review).json()["finding"]["status"] == "rejected"
    assert web.get("/api/v1/findings").json()["total"] == 1


@pytest.mark.parametrize(
    ("address", "status", "cause"),
    [
        ("/api/v1/findings?colour=red", 400, "no parameter"),
        ("/api/v1/findings?severity=high", 400, "malformed"),
        ("/api/v1/findings?page_token=x", 400, "no page token"),
        ("/api/v1/findings/nothing", 404, "no such finding"),
        ("/api/v1/overview", 404, "no such inspection"),
    ],
)
def test_a_wrong_request_is_told_its_cause(web, address, status, cause):
    answer = web.get(address)
    assert answer.status_code == status
    assert cause in answer.json()["error"]


@pytest.mark.parametrize("header", [{"Origin": "http://elsewhere.example"}, {"Sec-Fetch-Site": "same-site"}])
def test_another_sites_page_cannot_change_anything(reporter, web, header):
    analysis, power = photo("a.jpg", 0.8)
    reporter.take(analysis, power)
    review = {"finding_id": f"{analysis.capture.id}-0", "action": "reject", "author": "Reviewer"}
    answer = web.post("/api/v1/reviews", json=review, headers=header)
    assert answer.status_code == 403
    assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
    assert web.get("/api/v1/reviews").json()["reviews"] == []
