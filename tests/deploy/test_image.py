"""The built wheel, run with the commands and variables of the Dockerfile, the chart and the compose file."""

import platform
import re
import tempfile
import zipfile
from pathlib import Path
from urllib.error import HTTPError

import pytest

from marginstream.local_kafka import free_port
from tests.deploy.image import Container, Image, volume
from tests.deploy.prometheus import Prometheus, dashboard_queries, get
from tests.deploy.rendering import ALL_ON, alert_rules, compose, pod_of, render
from tests.deploy.tools import ROOT, run
from tests.support.changes import trade
from tests.support.markets import write_market
from tests.support.receivers import WebServer
from tests.support.waiting import wait_until

pytestmark = pytest.mark.timeout(1800)

CACHE = "/var/cache/marginstream"
PATIENCE_S = 400


@pytest.fixture(scope="module")
def image():
    # It is not built under pytest's own folder, because no other user can enter that.
    with tempfile.TemporaryDirectory(prefix="marginstream-image-") as folder:
        Path(folder).chmod(0o755)
        yield Image(Path(folder))


def answers(container, address):
    container.alive()
    try:
        return get(container.here(address))
    except OSError:
        return None


def until_ready(container, address):
    wait_until(lambda: answers(container, address), lambda: container.log_file.read_text(), PATIENCE_S)


def built_kernels(image):
    return {path.name: path.read_bytes() for path in (image.install / "kernels").glob("*/*")}


def data_files(package):
    files = (path for path in package.rglob("*") if path.is_file() and path.suffix not in (".py", ".pyc"))
    return {path.relative_to(package).as_posix() for path in files if "__pycache__" not in path.parts}


def test_the_wheel_holds_the_data_files(image):
    expected = data_files(image.source / "service" / "marginstream")
    assert {"py.typed", "local_kafka/pom.xml"} <= expected
    with zipfile.ZipFile(*image.source.glob("dist/*.whl")) as wheel:
        assert {f"marginstream/{name}" for name in expected} <= set(wheel.namelist())


def test_pip_installs_from_git_and_it_works_outside_the_checkout(image, tmp_path):
    # The image's Python has the dependencies, and knows nothing of the checkout.
    python = image.install / "bin" / "python"
    run(python, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", f"git+{ROOT.as_uri()}")
    outside = {"cwd": tmp_path, "env": {"PYTHONPATH": str(tmp_path / "site")}}
    assert run(python, "-c", "import marginstream; print(marginstream.__file__)", **outside).startswith(str(tmp_path))
    run(tmp_path / "site" / "bin" / "marginstream", "synth", "market", **outside)
    assert list((tmp_path / "market" / "parameters").glob("BPF_*"))
    assert {"py.typed", "local_kafka/pom.xml"} <= data_files(tmp_path / "site" / "marginstream")


def test_the_build_compiles_every_kernel(image):
    sources = (image.source / "service").rglob("*.py")
    cached = re.compile(r"^@(brief_)?kernel$", re.MULTILINE)
    wanted = {(path.parent.name, path.stem) for path in sources if cached.search(path.read_text())}
    folders = (image.install / "kernels").glob("*/*.nbc")
    assert {(path.parent.name.rpartition("_")[0], path.name.partition(".")[0]) for path in folders} == wanted
    # The entries of VaR and of SPAN, whose files have one name.
    assert len(list((image.install / "kernels").glob("*/portfolios.margin_portfolios-*.nbi"))) == 2


def test_the_images_user_cannot_write_to_the_install(image):
    container = Container(image, "shell", {}, {})
    assert container.execute("id", "-u").stdout.strip() != "0"
    assert container.execute("test", "-x", "/opt/marginstream/bin/python").returncode == 0
    found = container.execute("find", "/opt/marginstream", "-writable", "!", "-type", "l")
    assert (found.returncode, found.stdout) == (0, "")


def test_another_processor_compiles_its_own_kernels_outside_the_install(image, deployment):
    port = free_port()
    processor = "x86-64-v2" if platform.machine() == "x86_64" else "cortex-a53"
    # Optimising the kernels would take most of the time, and has no bearing on where they are kept.
    variables = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": "", "NUMBA_OPT": "0"}
    with Container(image, "other", variables, {CACHE: volume(image, "other-cache")}) as worker:
        worker.start(["worker", *deployment.flags, "--ops-port", str(port)])
        until_ready(worker, f"http://127.0.0.1:{port}/readyz")
        assert worker.kernels().keys() > built_kernels(image).keys()


def test_a_tmp_that_cannot_be_written_is_explained(image):
    container = Container(image, "no-tmp", {}, {})
    container.tmp.chmod(0o555)
    done = container.execute(*image.entrypoint, "worker")
    assert done.returncode == 1
    assert "mount a writable volume" in done.stderr


def pod(image, resource, claims):
    """Returns the container, not yet started, and its spec. `claims` has the folder of each claim and Secret."""
    name, spec = resource["metadata"]["name"], pod_of(resource)
    (container,) = spec["containers"]
    assert "command" not in container
    assert spec["securityContext"]["runAsUser"] == image.user.get("user", 10001)
    sources = {
        one["name"]: one.get("persistentVolumeClaim", {}).get("claimName") or one.get("secret", {}).get("secretName")
        for one in spec["volumes"]
    }
    places = {
        mount["mountPath"]: claims.get(sources.get(mount["name"])) or volume(image, f"{name}-{mount['name']}-volume")
        for mount in container["volumeMounts"]
    }
    fields = {"metadata.name": f"{name}-0"}
    variables = {
        one["name"]: one["value"] if "value" in one else fields[one["valueFrom"]["fieldRef"]["fieldPath"]]
        for one in container["env"]
    }
    return Container(image, name, variables, places), container


def test_the_charts_pods(image, deployment):
    token = "a-token-for-this-test"
    claims = {"jscc": write_market(volume(image, "jscc")), "desk": volume(image, "desk-secret")}
    (claims["desk"] / "token").write_text(token + "\n")
    claims |= {"receivers": volume(image, "receivers-secret"), "records": volume(image, "records")}
    web = deployment.enter_context(WebServer())
    (claims["receivers"] / "urls").write_text(web.address + "\n")
    run("chmod", "-R", "a+rX", *claims.values())
    metrics, notifying, archiving, watching, http = (free_port() for _ in range(5))
    resources = render(
        values={
            "kafka": {"bootstrap": deployment.bootstrap, "topicPrefix": deployment.prefix},
            "listenAddress": "127.0.0.1",
            "replicaCount": 1,
            "containerPorts": {"metrics": metrics},
            "parameters": {"existingClaim": "jscc"},
            "watcher": {
                "enabled": True,
                "cycles": [1600, 1700],
                "settleSeconds": 0,
                "containerPorts": {"metrics": watching},
            },
            "desk": {"enabled": True, "existingSecret": "desk", "containerPorts": {"http": http}},
            "notify": {"enabled": True, "existingSecret": "receivers", "containerPorts": {"metrics": notifying}},
            "archive": {"enabled": True, "existingClaim": "records", "containerPorts": {"metrics": archiving}},
        }
    )
    started = []
    for part in (("StatefulSet", ""), *(("Deployment", f"-{one}") for one in ("watcher", "desk", "notify", "archive"))):
        container, spec = pod(image, resources[part[0], f"marginstream{part[1]}"], claims)
        started.append(deployment.enter_context(container).start(spec["args"]))
        for probe in (spec[name]["httpGet"] for name in spec if name.endswith("Probe")):
            (port,) = (one["containerPort"] for one in spec["ports"] if one["name"] == probe["port"])
            until_ready(container, f"http://127.0.0.1:{port}{probe['path']}")
    worker, watcher, desk, *_ = started
    web.until("Notifications start here")

    wait_until(lambda: watcher.alive() and "sent version" in watcher.log_file.read_text(), "the watcher", PATIENCE_S)
    assert "marginstream_watcher_events_total" in get(f"http://127.0.0.1:{watching}/metrics")
    deployment.send(trade("T1", "N1", 3))
    deployment.until_result(requirement=3000, status="complete")
    accounts = f"http://127.0.0.1:{http}/v1/accounts"
    wait_until(lambda: "3000" in get(accounts, token), "the desk", PATIENCE_S)
    with pytest.raises(HTTPError, match="401"):
        get(accounts)
    group = f"{deployment.prefix}workers"
    members = deployment.admin.describe_consumer_groups([group])[group].result().members
    assert [member.group_instance_id for member in members] == ["marginstream-0"]
    assert worker.kernels() == desk.kernels() == built_kernels(image), "a kernel was compiled at run time"

    hosts = {f"marginstream-0.marginstream:{metrics}": metrics, "marginstream-desk:8080": http}
    hosts |= {f"marginstream-notify:{notifying}": notifying, f"marginstream-archive:{archiving}": archiving}
    helm_test = Container(image, "helm-test", {}, {})
    command = resources["Pod", "marginstream-test"]["spec"]["containers"][0]["command"]
    command = [re.sub("(?<=//)[^/]+", lambda host: f"127.0.0.1:{hosts[host[0]]}", word) for word in command]
    until_ready(worker, f"http://127.0.0.1:{metrics}/readyz")
    wait_until(lambda: helm_test.execute(*command).returncode == 0, "helm test to pass")
    worker.process.terminate()
    assert worker.process.wait(120) == 0
    assert helm_test.execute(*command).returncode == 1


def test_composes_services_and_every_query_on_a_real_prometheus(image, deployment, tmp_path):
    project = compose()
    volumes = {name: volume(image, f"compose-{name}-volume") for name in project["volumes"]}
    metrics, notifying, archiving, http = (free_port() for _ in range(4))
    network = {"kafka:19092": deployment.bootstrap, "9464": metrics, "9465": notifying, "9466": archiving, "8080": http}
    web = deployment.enter_context(WebServer())
    containers = {}
    for name in ("worker", "notify", "archive", "feed", "desk"):
        service = project["services"][name]
        places = {**network, **{mount["target"]: volumes[mount["source"]] for mount in service["volumes"]}}
        variables = {**service["environment"], "MARGINSTREAM_TOPIC_PREFIX": deployment.prefix}
        variables |= {"MARGINSTREAM_NOTIFY_URL": web.address} if name == "notify" else {}
        containers[name] = container = deployment.enter_context(Container(image, name, variables, places))
        container.start(service["command"])
        how, *check = service["healthcheck"]["test"]
        check = ["sh", "-c", *check] if how == "CMD-SHELL" else check
        if name != "feed":
            until_ready(container, check[-1])
        wait_until(lambda c=container, check=check: c.alive() and c.execute(*check).returncode == 0, name, PATIENCE_S)
    token = project["services"]["desk"]["environment"]["MARGINSTREAM_DESK_TOKEN"]
    wait_until(lambda: '"JPY"' in get(f"http://127.0.0.1:{http}/v1/accounts", token), "the desk", PATIENCE_S)

    web.until("Notifications start here")

    ports = {"worker:9464": metrics, "notify:9465": notifying, "archive:9466": archiving, "desk:8080": http}
    # Compose has no watcher, since its feed publishes the parameters. This one watches an empty folder.
    watching, watcher = free_port(), Container(image, "watcher", {}, {"/delivered": volume(image, "delivered")})
    deployment.enter_context(watcher).start(
        ["publish", "parameters", "--watch", "/delivered", "--ops-port", str(watching), *deployment.flags]
    )
    with Prometheus(tmp_path, lambda target: f"127.0.0.1:{ports[target]}", f"127.0.0.1:{watching}") as prometheus:
        for expression in ("marginstream_parameters_info", "rate(marginstream_changes_total[10m]) > 0"):
            wait_until(lambda e=expression: prometheus.query(e), expression, PATIENCE_S)
        # A scrape that times out on a busy machine leaves a gap, so each query is given time.
        keda = render("--values", ALL_ON)["ScaledObject", "marginstream"]["spec"]["triggers"][0]["metadata"]["query"]
        queries = [*dashboard_queries(), keda.replace(', namespace="risk"', "")]
        expressions = [*queries, *(rule["expr"] for rule in alert_rules().values())]
        selectors = {selector for text in expressions for selector in re.findall(r"\w+\{[^}]*\}", text)}
        for expression in (*sorted(selectors), *queries):
            wait_until(lambda e=expression: prometheus.query(e), f"a series for {expression}", 60)

        def health():
            return {rule["name"]: rule["health"] for rule in prometheus.ask("rules")["groups"][0]["rules"]}

        wait_until(lambda: health() == dict.fromkeys(alert_rules(), "ok"), health)
    assert containers["worker"].kernels() == built_kernels(image), "a kernel was compiled at run time"
