"""What Helm and Compose make of the chart and the compose file."""

import json
import os
from pathlib import Path

import yaml

from tests.deploy.tools import ROOT, run, tool

CHART = ROOT / "helm" / "marginstream"
ALL_ON = Path(__file__).with_name("all-on.yaml")
ALERTS = CHART / "files" / "alerts.yaml"
DASHBOARD = CHART / "files" / "dashboard.json"


def template(*flags):
    # No cluster of the user's is looked at.
    return tool("helm"), "template", "marginstream", CHART, "--namespace=risk", "--kubeconfig", os.devnull, *flags


def render(*flags, values=None):
    """Returns the chart's resources, by kind and name."""
    text = run(*template(*flags, "--values", "-"), input=json.dumps(values or {}))
    return {(one["kind"], one["metadata"]["name"]): one for one in yaml.safe_load_all(text) if one}


def pod_of(resource):
    return resource["spec"]["template"]["spec"]


def compose():
    command = (tool("docker-compose"), "--file", ROOT / "docker-compose.yml", "--env-file", os.devnull, "--profile=*")
    return json.loads(run(*command, "config", "--format", "json", env={"PATH": os.defpath}))


def alert_rules():
    (group,) = yaml.safe_load(ALERTS.read_text())["groups"]
    return {rule["alert"]: rule for rule in group["rules"]}
