"""The production overlay's pods, and a Prometheus that scrapes them, as processes on loopback."""

import json
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path
from urllib.error import URLError
from urllib.parse import urlencode

import grpc
import yaml
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.support.manifests import PROMETHEUS, dockerfile, overlay, program, scraping
from tests.support.running import fetch
from tools.stack.ports import LOOPBACK, free_port
from tools.stack.server import Server


class Pod(Server):
    """Has the image's and the manifest's environment and no other. Addresses, ports, secrets and paths are
    replaced, and nothing else."""

    def __init__(self, folder, name, secrets):
        super().__init__(folder / name)
        self.template, self.container = (
            overlay("production").pods[name],
            overlay("production").container(name),
        )
        self.ports = {each["containerPort"]: free_port() for each in self.container.get("ports", ())}
        self.addresses = {}
        self._given = dict(each.split("=") for each in dockerfile("ENV")[0]) | overlay(
            "production"
        ).environment(name)
        self._secrets = secrets
        self._mount()

    def address(self, port):
        return f"{LOOPBACK}:{self.ports[port]}"

    def environment(self):
        found = {name: self._local(value) for name, value in self._given.items()}
        found |= {name: self.addresses[value] for name, value in found.items() if value in self.addresses}
        for port in self.container.get("ports", ()):
            found[f"PVSCOPE_{port['name'].upper()}_PORT"] = str(self.ports[port["containerPort"]])
        return found | {"PVSCOPE_HOST": LOOPBACK, "PATH": sysconfig.get_path("scripts")}

    def command(self):
        return [*json.loads(*dockerfile("ENTRYPOINT")[0]), *self.container["args"]]

    def run_to_its_end(self):
        options = {"env": self.environment(), "cwd": self.folder / "tmp"}
        return subprocess.run(self.command(), capture_output=True, text=True, **options)

    def passes(self, probe):
        """As the kubelet asks: in plain text and without a token."""
        asked = self.container[probe]["grpc"]
        request = health_pb2.HealthCheckRequest(service=asked.get("service", ""))
        fresh = [("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(self.address(asked["port"]), fresh) as channel:
            try:
                answer = health_pb2_grpc.HealthStub(channel).Check(
                    request, self.container[probe]["timeoutSeconds"]
                )
            except grpc.RpcError:
                return False
        return answer.status == health_pb2.HealthCheckResponse.SERVING

    def _launch(self):
        self.process = self._spawn(self.command(), env=self.environment(), cwd=self.folder / "tmp")
        return self.process

    def _is_ready(self):
        return self.passes("startupProbe") and self.passes("readinessProbe")

    def _local(self, value):
        if isinstance(value, tuple):
            return self._secrets[value[0]][value[1]]
        return f"{self.folder}{value}" if value.startswith("/") else value

    def _mount(self):
        volumes = {each["name"]: each for each in self.template["spec"]["volumes"]}
        for mount in self.container["volumeMounts"]:
            folder = Path(self._local(mount["mountPath"]))
            folder.mkdir(parents=True)
            if secret := volumes[mount["name"]].get("secret"):
                content = self._secrets[secret["secretName"]]
                for item in secret.get("items") or [{"key": key, "path": key} for key in content]:
                    (folder / item["path"]).write_text(content[item["key"]])


class Prometheus(Server):
    """Is told of each port of each pod with the labels that Kubernetes' discovery gives."""

    def __init__(self, folder, pods, authority, token):
        super().__init__(folder)
        self._address = f"{LOOPBACK}:{free_port()}"
        configuration = scraping("production")
        configuration["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        (job,) = configuration["scrape_configs"]
        del job["kubernetes_sd_configs"]
        job["static_configs"] = [_discovered(pod, port) for pod in pods for port in pod.container["ports"]]
        job["tls_config"]["server_name"] = LOOPBACK
        self.folder.mkdir()
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump(configuration))
        (self.folder / job["authorization"]["credentials_file"]).write_text(token)
        shutil.copy(authority, self.folder / job["tls_config"]["ca_file"])
        for name in configuration["rule_files"]:
            shutil.copy(PROMETHEUS / name, self.folder)

    def get(self, path, **parameters):
        return json.loads(fetch(f"http://{self._address}/api/v1/{path}?{urlencode(parameters)}"))["data"]

    def query(self, expression):
        return self.get("query", query=expression)["result"]

    def environment(self):
        return {}

    def _launch(self):
        return self._spawn(
            [
                program("prometheus"),
                f"--web.listen-address={self._address}",
                "--storage.tsdb.path=data",
                "--config.file=prometheus.yml",
            ],
            cwd=self.folder,
        )

    def _is_ready(self):
        try:
            return bool(fetch(f"http://{self._address}/-/ready"))
        except URLError:
            return False


def _discovered(pod, port):
    known = {
        f"label_{re.sub('[./-]', '_', key)}": value
        for key, value in pod.template["metadata"]["labels"].items()
    }
    known |= {"name": f"{pod.folder.name}-0", "container_port_name": port["name"]}
    labels = {f"__meta_kubernetes_pod_{key}": value for key, value in known.items()}
    return {"targets": [pod.address(port["containerPort"])], "labels": labels}
