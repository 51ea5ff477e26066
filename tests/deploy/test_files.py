"""What can be checked of Grafana, Docker and Kubernetes without running them."""

import re
import shutil
import subprocess
import tomllib

import yaml

from deploy.grafana import build
from stream.commands.feed import HTTP_PORT
from stream.feeds.exchanges import choose
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.deploy.tools import DASHBOARDS, DEPLOY, QUERIES, ROOT, run

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
KUBERNETES = {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes/tailwatch.yaml").read_text())}
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def test_the_dashboards_are_current():
    committed = {file.name: file.read_text() for file in build.FOLDER.iterdir()}
    assert committed == build.files(), "run `python -m deploy.grafana.build`"


def test_no_two_panels_overlap():
    for board in DASHBOARDS:
        places = [panel["gridPos"] for panel in board["panels"]]
        cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
        assert len(cells) == len(set(cells))
        assert max(cells)[0] == 23


def test_grafana_is_given_the_dashboards_and_their_data_source():
    (source,) = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    (provider,) = yaml.safe_load((DEPLOY / "grafana/provisioning/dashboards/tailwatch.yml").read_text())["providers"]
    assert {query["datasource"]["uid"] for query in QUERIES} == {source["uid"]}
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in COMPOSE["services"]["grafana"]["volumes"]


def test_compose_publishes_only_on_the_loopback_and_mounts_what_exists():
    services = COMPOSE["services"].values()
    assert {port.split(":")[0] for each in services for port in each.get("ports", [])} == {"127.0.0.1"}
    for source in (volume.split(":")[0] for each in services for volume in each.get("volumes", [])):
        assert (DEPLOY / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]
    if shutil.which("docker") and not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode:
        run("docker", "compose", "--file", DEPLOY / "compose.yaml", "config", "--quiet")


def test_the_image_gets_what_the_wheel_needs_and_compiles_as_its_user():
    copied = {name for line in re.findall(r"^COPY (\w.*) \S+$", DOCKERFILE, re.MULTILINE) for name in line.split()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert copied >= {*project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"], project["project"]["readme"]}
    assert all((ROOT / name).exists() for name in copied)
    assert DOCKERFILE.index("\nUSER 10001") < DOCKERFILE.index("\nRUN python -m stream.warmup")
    assert {name.lower() for name in re.findall(r"TAILWATCH_(\w+)", DOCKERFILE)} <= set(Settings.model_fields)


def test_no_probe_that_restarts_the_monitor_depends_on_the_broker():
    (container,) = KUBERNETES["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    paths = [container[f"{probe}Probe"]["httpGet"]["path"] for probe in ("startup", "liveness", "readiness")]
    assert paths == ["/livez", "/livez", "/readyz"]
    assert "/livez" in COMPOSE["services"]["tailwatch"]["healthcheck"]["test"][-1]


def test_the_settings_are_valid():
    assert Plan(Settings(**tomllib.loads((DEPLOY / "tailwatch.toml").read_text()))).baskets
    shared = Plan(Settings(**tomllib.loads(KUBERNETES["ConfigMap"]["data"]["tailwatch.toml"]))).settings
    (container,) = KUBERNETES["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    assert shared.state_topic
    assert [port["containerPort"] for port in container["ports"]] == [shared.http_port, shared.zmq_port]


def test_the_feed_is_deployed_once_and_scraped_on_its_own_port():
    deployment, service = yaml.safe_load_all((DEPLOY / "kubernetes/feed.yaml").read_text())
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert (deployment["spec"]["replicas"], deployment["spec"]["strategy"]["type"]) == (1, "Recreate")
    for command, name, *rest in (container["args"], COMPOSE["services"]["exchange"]["command"]):
        assert (command, choose(name, rest[:2]).symbols) == ("feed", tuple(rest[:2]))
    (found,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"][1]["dns_sd_configs"]
    assert set(found["names"]) <= set(COMPOSE["services"])
    assert {found["port"], container["ports"][0]["containerPort"], service["spec"]["ports"][0]["port"]} == {HTTP_PORT}
    assert f":{HTTP_PORT}/" in COMPOSE["services"]["exchange"]["healthcheck"]["test"][-1]
