"""Apache Kafka: one KRaft node that is both broker and controller, run from Maven's jars."""

import hashlib
import os
import re
import secrets
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tools.stack.ports import LOOPBACK, free_port
from tools.stack.server import Server, ServerUnavailableError

_POM = Path(__file__).with_name("pom.xml")
_CACHE = Path(__file__).resolve().parents[2] / ".cache"
_CLUSTER_ID = "cHZzY29wZS1sb2NhbC0wMQ"
_OLDEST_JAVA = 17
_USER = "pvscope"
_SCRAM = ("SCRAM-SHA-256", "SCRAM-SHA-512")
_HOW_TO_GET = "install Java 17 or later and Maven (on Debian: apt-get install default-jre-headless maven)"
_JAVA_OPTIONS = (
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
)


class Kafka(Server):
    """A broker that creates no topic by itself. The first start on a machine fetches its jars.

    With the PEM files of a key and its certificate, it has a second listener that asks for TLS and SASL.
    """

    def __init__(self, folder: Path, pem_files: Sequence[Path] = ()) -> None:
        super().__init__(folder)
        self.address = f"{LOOPBACK}:{free_port()}"
        self._controller_address = f"{LOOPBACK}:{free_port()}"
        self._data = self.folder / "kafka-data"
        self._pem_files = pem_files
        self._secured_address = f"{LOOPBACK}:{free_port()}"
        self._password = secrets.token_hex(16)

    def environment(self) -> dict[str, str]:
        return {"PVSCOPE_KAFKA_SERVERS": self.address}

    def secured_environment(self) -> dict[str, str]:
        return {
            "PVSCOPE_KAFKA_SERVERS": self._secured_address,
            "PVSCOPE_KAFKA_TLS": "true",
            "PVSCOPE_KAFKA_SASL": "SCRAM-SHA-512",
            "PVSCOPE_KAFKA_USER": _USER,
            "PVSCOPE_KAFKA_PASSWORD": self._password,
        }

    def _launch(self) -> subprocess.Popen[bytes]:
        java = [_find_java(), *_JAVA_OPTIONS, "-cp", f"{_fetch_jars()}/*"]
        properties = self.folder / "kafka.properties"
        values = self._properties()
        if self._pem_files:
            (self.folder / "keystore.pem").write_text("".join(file.read_text() for file in self._pem_files))
            values |= self._secured_properties(values)
        properties.write_text("".join(f"{name}={value}\n" for name, value in values.items()))
        if not (self._data / "meta.properties").exists():
            format_storage = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", properties.name]
            for mechanism in _SCRAM if self._pem_files else ():
                format_storage += ["--add-scram", f"{mechanism}=[name={_USER},password={self._password}]"]
            self._run_setup([*java, *format_storage], cwd=self.folder)
        return self._spawn([*java, "kafka.Kafka", properties.name], cwd=self.folder)

    def _is_ready(self) -> bool:
        # The port opens earlier. This line comes once the controller has let the broker in.
        return "Kafka Server started" in self._log_since_start()

    def _properties(self) -> dict[str, str | int]:
        return {
            "node.id": 1,
            "process.roles": "broker,controller",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{self._controller_address}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{self._controller_address}",
            "log.dirs": self._data.name,  # Relative, since the file is read as Latin-1.
            "auto.create.topics.enable": "false",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 500,
            # After a kill, the broker is let in again only once its old session has run out.
            "broker.heartbeat.interval.ms": 250,
            "broker.session.timeout.ms": 4000,
            "log.cleaner.dedupe.buffer.size": 8 * 2**20,
        }

    def _secured_properties(self, plain: dict[str, str | int]) -> dict[str, str | int]:
        listener, modules = f"SASL_SSL://{self._secured_address}", "org.apache.kafka.common.security"
        logins = dict.fromkeys(_SCRAM, f"{modules}.scram.ScramLoginModule required;")
        logins["PLAIN"] = f'{modules}.plain.PlainLoginModule required user_{_USER}="{self._password}";'
        return {
            "listeners": f"{plain['listeners']},{listener}",
            "advertised.listeners": f"{plain['advertised.listeners']},{listener}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "keystore.pem",
            "sasl.enabled.mechanisms": ",".join(logins),
            **{
                f"listener.name.sasl_ssl.{name.lower()}.sasl.jaas.config": text
                for name, text in logins.items()
            },
        }


def _find_java() -> str:
    java_home = os.environ.get("JAVA_HOME")
    java = (java_home and shutil.which("java", path=Path(java_home, "bin"))) or shutil.which("java")
    if not java:
        raise ServerUnavailableError(f"Kafka needs Java: {_HOW_TO_GET}")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < _OLDEST_JAVA:
        raise ServerUnavailableError(f"Kafka needs a newer Java than {java}: {_HOW_TO_GET}")
    return java


def _fetch_jars() -> Path:
    jars = _CACHE / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    if jars.is_dir():
        return jars
    maven = shutil.which("mvn")
    if not maven:
        raise ServerUnavailableError(f"Kafka's jars come through Maven: {_HOW_TO_GET}")
    _CACHE.mkdir(exist_ok=True)
    # The folder appears whole or not at all, whether the fetch is interrupted or another runs beside it.
    with tempfile.TemporaryDirectory(dir=_CACHE) as scratch:
        fetched = Path(scratch, "jars")
        goal = ["dependency:copy-dependencies", f"-DoutputDirectory={fetched}"]
        fetch = subprocess.run(
            [maven, "--batch-mode", "--quiet", "--file", str(_POM), *goal],
            capture_output=True,
            text=True,
            check=False,
        )
        if fetch.returncode != 0:
            raise ServerUnavailableError(
                "Maven could not fetch Kafka's jars: check the network and Maven's settings.xml. It said:\n"
                + (fetch.stdout + fetch.stderr)[:1000]
            )
        try:
            fetched.rename(jars)
        except OSError:
            if not jars.is_dir():
                raise
    return jars
