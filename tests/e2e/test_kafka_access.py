"""TLS and SASL to a real broker, and tokens between services."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from pvscope.access.tokens import create_token
from pvscope.errors import OutageError
from pvscope.runtime.kafka_cluster import Cluster
from pvscope.settings import Settings
from tests.support.certificates import make_certificates
from tests.support.running import as_keywords, eventually
from tests.support.secured import Secured


def test_the_broker_is_reached_only_with_its_authority_and_the_password(kafka, certificates, tmp_path):
    def reach(**changes):
        given = as_keywords(kafka.secured_environment())
        given |= {"kafka_ca": str(certificates.authority), "kafka_prefix": "secured.", "kafka_partitions": 1}
        asyncio.run(Cluster.of(Settings(**given | changes)).create_topics())

    reach(kafka_sasl="SCRAM-SHA-256")
    for wrong in (
        {"kafka_password": "not the password"},
        {"kafka_password": "not the password", "kafka_sasl": "PLAIN"},
        {"kafka_ca": str(make_certificates(tmp_path).authority)},
        {"kafka_ca": None},
    ):
        with pytest.raises(OutageError, match="PVSCOPE_KAFKA_") as refusal:
            reach(**wrong)
        assert "not the password" not in str(refusal.value)


def test_an_upload_passes_every_secured_hop_and_no_secret_is_logged(
    kafka, certificates, fresh_settings, tmp_path
):
    file = tmp_path / "tokens.json"
    own, north = (
        create_token(file, "reporter", ["admin"]),
        create_token(file, "Kim", ["upload", "read"], ["north"]),
    )
    shared = fresh_settings | kafka.secured_environment() | {"PVSCOPE_KAFKA_CA": certificates.authority}

    def service(name, **settings):
        return Secured(tmp_path / name, ["serve", name], shared | settings, certificates, file)

    ingest = service("ingest", PVSCOPE_KAFKA_SASL="PLAIN")
    reporter = service(
        "reporter",
        PVSCOPE_INGEST_ADDRESS=ingest.address,
        PVSCOPE_TLS_CA=certificates.authority,
        PVSCOPE_TOKEN=own,
    )
    with ThreadPoolExecutor() as pool, reporter.web(north) as web:
        try:
            list(pool.map(Secured.start, (ingest, reporter)))

            def upload(name, content):
                form = {"site": "north", "paths": name}
                return web.post("/upload/group", data=form, files={"files": (name, content)}).text

            table = "timestamp,site,poa_global\n2024-08-01 12:00,north,8\n2024-08-01 12:00,east,8\n"
            assert "not for the site" in upload("a.csv", table)
            assert "rejected" in upload("a.png", "no picture")
            (listed,) = eventually(lambda: web.get("/api/v1/files").json()["files"])
            assert (listed["name"], listed["status"]) == ("a.png", "rejected")
        finally:
            list(pool.map(Secured.kill, (ingest, reporter)))

    log = ingest.log_file.read_text() + reporter.log_file.read_text()
    assert '"logger": "aiokafka' in log
    passwords = [shared["PVSCOPE_KAFKA_PASSWORD"], shared["PVSCOPE_S3_SECRET_KEY"]]
    for secret in filter(None, (own, north, *passwords, urlsplit(shared["PVSCOPE_DATABASE_URL"]).password)):
        assert secret not in log
