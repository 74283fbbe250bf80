"""The compose file, as `docker compose config` reads it."""

from pathlib import Path

import pytest
import yaml

from tests.deploy.rendering import ALERTS, DASHBOARD, compose
from tests.deploy.tools import run, tool
from tests.support.container import IMAGE


@pytest.fixture(scope="module")
def services():
    return compose()["services"]


def bound(service):
    """Returns the project's files that the service mounts, by their path in the container."""
    return {mount["target"]: Path(mount["source"]) for mount in service["volumes"] if mount["type"] == "bind"}


def test_every_service_has_a_health_check_and_opens_ports_on_loopback_only(services):
    assert services.keys() == {"kafka", "worker", "feed", "desk", "notify", "archive", "prometheus", "grafana"}
    assert [name for name, service in services.items() if "profiles" in service] == ["notify"]
    assert all(service["healthcheck"]["test"] for service in services.values())
    assert {port["host_ip"] for service in services.values() for port in service.get("ports", ())} == {"127.0.0.1"}
    assert all(service["read_only"] for service in services.values() if "build" in service)
    assert services["kafka"]["image"] == IMAGE


def test_prometheus_takes_its_configuration_and_the_charts_alerts(services, tmp_path):
    files = bound(services["prometheus"])
    assert ALERTS in files.values()
    for target, source in files.items():
        (tmp_path / Path(target).relative_to("/etc/prometheus")).write_bytes(source.read_bytes())
    assert "rules found" in run(tool("promtool"), "check", "config", tmp_path / "prometheus.yml")


def test_grafana_looks_for_dashboards_where_the_charts_one_is_mounted(services):
    files = bound(services["grafana"])
    assert all(source.is_file() for source in files.values())
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    (provider,) = yaml.safe_load(files["/etc/grafana/provisioning/dashboards/marginstream.yml"].read_text())[
        "providers"
    ]
    assert (files[home], provider["options"]["path"]) == (DASHBOARD, str(Path(home).parent))
