"""The demo, real Prometheus and Alertmanager with the files under deploy/, and the example webhook, on 127.0.0.1."""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from urllib.parse import urlencode

import pytest
import yaml

from scripts.broker import free_port
from tests.deploy.tools import DASHBOARDS, DEPLOY, QUERIES, ROOT, tool
from tests.live import LOOPBACK, Service, Site, wait_until

VARIABLES = {"$symbol": "ALPHA", "$basket": "DEMO", "$portfolio": "desk", "$__rate_interval": "20s"}


class Stack:
    """Only the addresses and the scrape interval differ from what is shipped."""

    def __init__(self, folder, cleanup):
        prometheus, alertmanager = tool("prometheus"), tool("prometheus-alertmanager", "alertmanager")
        self._folder, self._cleanup = folder, cleanup
        self.prometheus, self.alertmanager, self.webhook = (f"127.0.0.1:{free_port()}" for _ in range(3))
        self._start("webhook", sys.executable, ROOT / "examples/webhook.py", "--port", self.webhook.split(":")[1])

        routes = (DEPLOY / "alertmanager/alertmanager.yml").read_text().replace("webhook:9095", self.webhook)
        assert set(re.findall(r"http://([^/]+)", routes)) == {self.webhook}
        (folder / "alertmanager.yml").write_text(routes)
        flags = ["--config.file=alertmanager.yml", "--storage.path=silences", "--cluster.listen-address="]
        self._start("alertmanager", alertmanager, *flags, f"--web.listen-address={self.alertmanager}")

        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [self.alertmanager]}]
        (job,) = config["scrape_configs"] = config["scrape_configs"][:1]
        job["static_configs"], job["file_sd_configs"] = [], [{"files": ["targets.json"], "refresh_interval": "1s"}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        shutil.copytree(DEPLOY / "prometheus/rules", folder / "rules")
        self.demo = Service(folder / "demo.log", "demo", "--speed", 150, env={"TAILWATCH_WORKERS": "1"})
        cleanup.callback(self.demo.kill)
        self.watch(self.demo)
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=series"]
        self._start("prometheus", prometheus, *flags, f"--web.listen-address={self.prometheus}")

    def _start(self, name, *command):
        with (self._folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self._folder)
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)

    def watch(self, *services):
        targets = [f"127.0.0.1:{service.http_port}" for service in services]
        (self._folder / "targets.json").write_text(json.dumps([{"targets": targets}]))

    def heard(self):
        return (self._folder / "webhook.log").read_text()

    def ask(self, path, **query):
        with LOOPBACK.open(f"http://{self.prometheus}/api/v1/{path}?{urlencode(query)}", timeout=60) as response:
            return json.load(response)["data"]

    def answers(self, query):
        expression, now = re.sub(r"\$\w+", lambda match: VARIABLES[match[0]], query["expr"]), time.time()
        if query["instant"]:
            return self.ask("query", query=expression)["result"]
        return self.ask("query_range", query=expression, start=now - 600, end=now, step=2)["result"]


def post(address, body):
    request = urllib.request.Request(f"http://{address}", body, {"Content-Type": "application/json"})
    try:
        with LOOPBACK.open(request, timeout=60) as response:
            return response.status
    except urllib.error.HTTPError as error:
        return error.code


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Once the sell-off has been heard of."""
    with contextlib.ExitStack() as cleanup:
        stack = Stack(tmp_path_factory.mktemp("stack"), cleanup)
        stack.demo.wait_ready()
        wait_until(lambda: "TailwatchSellOff" in stack.heard(), "the sell-off to reach the webhook")
        yield stack


def test_the_sell_off_pages_the_desk_and_single_breaches_are_only_recorded(stack):
    page = r"^desk-pager \[critical\] TailwatchSellOff: Sell-off: all symbols together lost .*#tailwatchselloff\)$"
    assert re.search(page, stack.heard(), re.MULTILINE)
    assert len(stack.ask("query", query='ALERTS{alertname="TailwatchBreach"}')["result"]) >= 3
    assert "TailwatchBreach:" not in stack.heard()


def test_the_sell_off_holds_back_its_symptoms(stack):
    with LOOPBACK.open(f"http://{stack.alertmanager}/api/v2/alerts", timeout=60) as response:
        states = {alert["labels"]["alertname"]: alert["status"]["state"] for alert in json.load(response)}
    assert (states["TailwatchSellOff"], states["TailwatchBroadBreaches"]) == ("active", "suppressed")


def test_the_webhook_keeps_an_alert_to_one_line_and_turns_away_what_is_none(stack):
    alert = {"status": "resolved", "labels": {"alertname": "Odd"}, "annotations": {"summary": "a\nb"}}
    assert post(stack.webhook, json.dumps({"receiver": "chat", "alerts": [alert]}).encode()) == 204
    assert "chat [resolved] Odd: a b" in stack.heard()
    assert [post(stack.webhook, body) for body in (b"", b"[]", b"{}")] == [400] * 3


def test_every_dashboard_query_has_data_and_every_rule_evaluates(stack, broker, tmp_path):
    # The demo has no partitions, feeds, checkpoints or faulty records.
    with contextlib.closing(Site(broker.bootstrap, tmp_path, "workers = 1\n")) as site:
        flags = ("--speed", 300, "--sides", "long,short", "--horizons", "30m,overnight")
        # At some times of day the default models choose no predictor. `qr` keeps them all.
        models = {"TAILWATCH_MODELS": "historical,qr"}
        site.services.append(nights := Service(tmp_path / "nights.log", "demo", *flags, env=models))
        service = site.run().wait_ready()
        site.send([(site.trades, b"A", b"no tick")])
        stack.watch(stack.demo, nights.wait_ready(), service)
        unanswered = list(QUERIES)

        def all_answered():
            trade = {"symbol": "A", "ts": time.time_ns(), "price": 100, "size": 1}
            site.send([(site.trades, b"A", json.dumps(trade).encode())])
            unanswered[:] = [query for query in unanswered if not stack.answers(query)]
            return not unanswered

        with contextlib.suppress(AssertionError):
            wait_until(all_answered, "every query", seconds=120)
        assert [query["expr"] for query in unanswered] == []

    for variable in (each for board in DASHBOARDS for each in board["templating"].get("list", [])):
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        assert VARIABLES[f"${label}"] in stack.ask(f"label/{label}/values", **{"match[]": metric})
    assert {rule["health"] for group in stack.ask("rules")["groups"] for rule in group["rules"]} == {"ok"}
