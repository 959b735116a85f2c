"""Fixtures of real servers, one of each for the whole run. A test that kills one starts it again."""

import pytest

from tests.support.certificates import make_certificates
from tools.stack.kafka import Kafka
from tools.stack.postgres import Postgres
from tools.stack.s3 import S3
from tools.stack.server import ServerUnavailableError


def running(server, end):
    try:
        server.start()
    except ServerUnavailableError as error:
        pytest.skip(str(error))
    yield server
    end(server)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def kafka(tmp_path_factory, certificates):
    pem_files = [certificates.key, certificates.chain]
    yield from running(Kafka(tmp_path_factory.mktemp("kafka"), pem_files), Kafka.kill)


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    yield from running(S3(tmp_path_factory.mktemp("s3")), S3.kill)


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    yield from running(Postgres(tmp_path_factory.mktemp("postgres"), sync=False), Postgres.stop)
