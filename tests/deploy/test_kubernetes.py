"""The chart on a real kube-apiserver. There are no nodes or controllers, so no pod runs."""

import json
import os
import secrets
from contextlib import ExitStack

import pytest
import trustme
import yaml

from marginstream.local_kafka import free_port
from tests.deploy.rendering import ALL_ON, CHART
from tests.deploy.tools import attempt, run, running, tool
from tests.support.waiting import wait_until

pytestmark = pytest.mark.timeout(900)

OPERATORS = {
    "monitoring.coreos.com/v1": ("ServiceMonitor", "PrometheusRule"),
    "kafka.strimzi.io/v1": ("KafkaTopic", "KafkaUser"),
    "keda.sh/v1alpha1": ("ScaledObject",),
}


class Kubernetes(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.environment = {"PATH": os.defpath, "HOME": str(folder), "KUBECONFIG": str(folder / "kubeconfig")}

    def start(self):
        folder, token, port = self.folder, secrets.token_hex(), free_port()
        clients, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        trustme.CA().private_key_pem.write_to_path(folder / "accounts.key")
        (folder / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
        cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": "certs/apiserver.crt"}
        kubeconfig = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        (folder / "kubeconfig").write_text(json.dumps(kubeconfig))
        etcd = [
            *(tool("etcd"), f"--listen-client-urls={clients}", f"--advertise-client-urls={clients}"),
            *(f"--listen-peer-urls={peers}", f"--initial-advertise-peer-urls={peers}"),
            f"--initial-cluster=default={peers}",
        ]
        server = [
            *(tool("kube-apiserver"), f"--etcd-servers={clients}", f"--secure-port={port}", "--cert-dir=certs"),
            *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none"),
            *("--token-auth-file=tokens.csv", "--service-cluster-ip-range=10.0.0.0/24"),
            *("--service-account-key-file=accounts.key", "--service-account-signing-key-file=accounts.key"),
            "--service-account-issuer=https://127.0.0.1",
        ]
        self.enter_context(running(etcd, folder / "etcd.log", cwd=folder, env=self.environment))
        process = self.enter_context(running(server, folder / "server.log", cwd=folder, env=self.environment))

        def ready():
            assert process.poll() is None, (folder / "server.log").read_text()[-3000:]
            started = (folder / "certs" / "apiserver.crt").exists()
            return started and self.attempt("kubectl", "get", "--raw", "/readyz").returncode == 0

        wait_until(ready, "kube-apiserver", timeout=300)

    def attempt(self, name, *arguments, send=None):
        return attempt(tool(name), *arguments, input=json.dumps(send), env=self.environment)

    def run(self, name, *arguments, send=None):
        return run(tool(name), *arguments, input=json.dumps(send), env=self.environment)

    def restricted_namespace(self, name):
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}}
        self.run("kubectl", "create", "-f", "-", send=namespace)
        return f"--namespace={name}"

    def admit_pods(self, namespace):
        """The level is enforced on pods alone, so each workload's pod is made here as its controller would."""
        text = "".join(self.run("helm", "get", part, "margin", namespace) for part in ("manifest", "hooks"))
        pods = [pod for resource in yaml.safe_load_all(text) if resource and (pod := pod_for(resource))]
        everything = {"apiVersion": "v1", "kind": "List", "items": pods}
        return self.attempt("kubectl", "create", "--dry-run=server", "-o=name", namespace, "-f", "-", send=everything)


def pod_for(resource):
    if resource["kind"] not in ("StatefulSet", "Deployment"):
        return resource if resource["kind"] == "Pod" else None
    pod = {"apiVersion": "v1", "kind": "Pod", **resource["spec"]["template"]}
    pod["metadata"]["name"] = resource["metadata"]["name"]
    for claim in resource["spec"].get("volumeClaimTemplates", ()):
        pod["spec"]["volumes"].append({"name": claim["metadata"]["name"], "persistentVolumeClaim": {"claimName": "c"}})
    return pod


def stand_in(api_version, kind):
    """An operator's resource, with any spec: the operators' own definitions are not at hand."""
    group, version = api_version.split("/")
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{kind.lower()}s.{group}"},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": f"{kind.lower()}s"},
            "versions": [{"name": version, "served": True, "storage": True, "schema": schema}],
        },
    }


@pytest.fixture(scope="module")
def kubernetes(tmp_path_factory):
    with Kubernetes(tmp_path_factory.mktemp("kubernetes")) as one:
        one.start()
        yield one


def test_it_installs_with_default_values_and_upgrades_to_all_on(kubernetes):
    namespace = kubernetes.restricted_namespace("risk")
    notes = kubernetes.run("helm", "install", "margin", CHART, namespace)
    assert "WARNING: the workers can read no parameter files" in notes
    admitted = kubernetes.admit_pods(namespace)
    assert admitted.stdout.split() == ["pod/margin-marginstream", "pod/margin-marginstream-test"], admitted.stderr

    definitions = [stand_in(api_version, kind) for api_version, kinds in OPERATORS.items() for kind in kinds]
    kubernetes.run("kubectl", "create", "-f", "-", send={"apiVersion": "v1", "kind": "List", "items": definitions})
    kinds = ",".join(one["metadata"]["name"] for one in definitions)
    wait_until(lambda: kubernetes.attempt("kubectl", "get", kinds).returncode == 0, "the definitions to be served")
    assert "WARNING" not in kubernetes.run("helm", "upgrade", "margin", CHART, namespace, "--values", ALL_ON)
    admitted = kubernetes.admit_pods(namespace)
    assert (admitted.returncode, len(admitted.stdout.split())) == (0, 6), admitted.stderr

    # Strimzi would delete the topics with their resources.
    topics = kubernetes.run("kubectl", "get", "kafkatopics", namespace, "-o=name").split()
    assert any("-state-" in name for name in topics)
    kubernetes.run("helm", "uninstall", "margin", namespace)
    assert kubernetes.run("kubectl", "get", "kafkatopics", namespace, "-o=name").split() == topics


def test_the_server_does_refuse_a_misspelt_field_and_a_pod_that_is_not_restricted(kubernetes):
    namespace = kubernetes.restricted_namespace("lax")
    install = ("helm", "upgrade", "--install", "margin", CHART, namespace, "--set", "persistence.enabled=false")
    assert "runAsUsr" in kubernetes.attempt(*install, "--set", "podSecurityContext.runAsUsr=1").stderr
    kubernetes.run(*install, "--set", "containerSecurityContext.enabled=false")
    assert kubernetes.admit_pods(namespace).stderr.count('violates PodSecurity "restricted') == 2
