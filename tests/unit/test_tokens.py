"""The tokens file, the commands that change it, and the settings that keep a server from starting."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from structlog.testing import capture_logs
from typer.testing import CliRunner

from pvscope.access.gate import Gate
from pvscope.access.rights import ROLES, Caller
from pvscope.access.tls import Certificate
from pvscope.access.tokens import create_token, new_secret, read_tokens, revoke_token
from pvscope.client import Client
from pvscope.errors import InputError, SettingsError
from pvscope.runtime import host
from pvscope.runtime.kafka_cluster import Cluster
from pvscope.settings import Settings
from pvscope_cli.commands import token as tokens
from tests.support.certificates import make_certificates

# Every later version must let this token in by this file.
FORMAT_1 = """{"format": 1, "tokens": [{
    "name": "Kim", "roles": ["read"], "sites": ["north"], "created": "2026-01-01T00:00:00+00:00",
    "sha256": "9042d00d899001d7514a55ebcadd489d7384aa0a43d414cf80c56e04cbd11c85",
    "login_sha256": "51f2376c61ad8d29d55f21fed09c3121044eb1c76b488c28554b060b60d855cf"
}]}"""
ITS_TOKEN = "pvs_" + "A" * 43


@pytest.fixture
def file(tmp_path):
    return tmp_path / "tokens.json"


def test_the_commands_make_list_and_revoke_and_the_file_holds_no_token(file):
    def run(*arguments):
        return CliRunner().invoke(tokens.app, [*arguments, "--file", str(file)])

    secret = run("create", "Kim", "--role", "read,upload", "--site", " Su\u0308d ").stdout.strip()
    holder = Gate(Settings(tokens_file=file)).authenticate(f"Bearer {secret}", "")
    assert holder == Caller("Kim", frozenset({"read", "upload"}), frozenset({"Süd"}))
    assert secret[4:] not in file.read_text()
    assert file.stat().st_mode & 0o077 == 0
    assert run("list").stdout.startswith("Kim: upload, read for 'Süd', since 2")
    for wrong in (["Kim", "--role", "read"], ["b", "--role", "root"], ["b", "--role", "read", "--site", ""]):
        assert run("create", *wrong).exit_code == 2
    file.chmod(0o640)
    assert run("revoke", "Kim").exit_code == 0
    assert (read_tokens(file), file.stat().st_mode & 0o777) == ([], 0o640)
    with pytest.raises(InputError, match="no such token"):
        revoke_token(file, "Kim")


def test_changes_at_the_same_time_are_all_kept(file):
    with ThreadPoolExecutor(4) as pool:
        secrets = list(pool.map(lambda name: create_token(file, name, ["read"]), "abcdefgh"))
    revoke_token(file, secrets[0])
    assert sorted(token.name for token in read_tokens(file)) == list("bcdefgh")


def test_the_first_format_still_opens(file):
    file.write_text(FORMAT_1)
    gate = Gate(Settings(tokens_file=file))
    assert gate.logged_in_by(gate.log_in(ITS_TOKEN, "")).sites == {"north"}


@pytest.mark.parametrize(
    "content",
    [
        "",
        ITS_TOKEN,
        json.dumps({"format": 2, "tokens": []}),
        FORMAT_1.replace('"sites"', '"site"'),
        FORMAT_1.replace('["north"]', '"north"'),
        FORMAT_1.replace('"read"', '"root"'),
        FORMAT_1.replace('"name"', f'"{ITS_TOKEN}": 1, "name"'),
    ],
)
def test_a_file_that_could_be_misread_stops_the_start(file, content):
    file.write_text(content)
    with pytest.raises(SettingsError, match="no tokens file") as refusal:
        Gate(Settings(tokens_file=file))
    assert ITS_TOKEN not in str(refusal.value)


def test_narrowing_never_gives_a_right_that_either_lacks():
    role_sets = [frozenset(each) for count in range(3) for each in itertools.combinations(ROLES, count)]
    site_sets = [None, frozenset(), frozenset("a"), frozenset("ab")]
    callers = [Caller("", roles, sites) for roles in role_sets for sites in site_sets]

    def rights(who):
        return {*filter(who.has, ROLES), *("abc" if who.sites is None else who.sites)}

    for one, other in itertools.product(callers, repeat=2):
        assert rights(one.within(other)) == rights(one) & rights(other)


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "", "192.0.2.1", "pvscope.invalid"])
def test_a_network_needs_tokens_or_the_operators_word(address, file, tmp_path, monkeypatch):
    for listener in ("GrpcServer", "HttpServer", "Health.on_own_port"):
        monkeypatch.setattr(f"{host.__name__}.{listener}", lambda *_, **__: pytest.fail("it would listen"))
    with pytest.raises(SettingsError, match=r"PVSCOPE_TOKENS_FILE.*PVSCOPE_ALLOW_UNAUTHENTICATED"):
        host.run_embedded([], Settings(host=address, health_port=1), tmp_path, print)
    create_token(file, "Kim", ["read"])
    with capture_logs() as lines:
        Gate(Settings(host=address, tokens_file=file)).warn_if_insecure()
        Gate(Settings(host=address, allow_unauthenticated=True)).warn_if_insecure()
    assert [line["event"] for line in lines] == [
        "tokens travel unencrypted",
        "anyone on the network can get in",
    ]


def test_half_a_setting_is_refused_by_name_and_without_its_secret(tmp_path):
    own, other = make_certificates(tmp_path / "own"), make_certificates(tmp_path / "other")
    secret, key = new_secret(), own.key.read_text()
    kafka = {"kafka_servers": "127.0.0.1:1"}
    for attempt, variable in (
        (lambda: Certificate.of(Settings(tls_cert=own.chain)), "PVSCOPE_TLS_KEY"),
        (lambda: Certificate.of(Settings(tls_cert=own.chain, tls_key=other.key)), "PVSCOPE_TLS_KEY"),
        (lambda: Certificate.of(Settings(tls_cert=own.chain, tls_key=key)), "PVSCOPE_TLS_KEY"),
        (lambda: Client(tls_ca=own.key), "PVSCOPE_TLS_CA"),
        (lambda: Client(token=f"{secret}\nü"), "PVSCOPE_TOKEN"),
        (lambda: Gate(Settings(tokens_file=secret)), "PVSCOPE_TOKENS_FILE"),
        (lambda: Cluster.of(Settings(**kafka, kafka_password=secret)), "PVSCOPE_KAFKA_SASL"),
        (lambda: Cluster.of(Settings(**kafka, kafka_ca="absent.pem")), "PVSCOPE_KAFKA_CA"),
    ):
        with pytest.raises(SettingsError, match=variable) as refusal:
            attempt()
        assert secret not in str(refusal.value)
        assert key.splitlines()[1] not in str(refusal.value)
