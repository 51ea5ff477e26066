import re

import numpy as np
import pytest
import yaml
from scipy.stats import binom, norm

from tests.deploy.tools import ALERTS, DEPLOY, ROOT, run, tool

CASES = sorted(DEPLOY.glob("prometheus/tests/*.yml"))
ALERTMANAGER = DEPLOY / "alertmanager/alertmanager.yml"
RUNBOOK = (ROOT / "docs/alerts.md").read_text()


def test_prometheus_accepts_the_config():
    report = run(tool("promtool"), "check", "config", "--lint-fatal", DEPLOY / "prometheus/prometheus.yml")
    assert "2 rule files found" in report


@pytest.mark.parametrize("file", CASES, ids=lambda file: file.stem)
def test_the_rules_fire_when_they_should(file):
    assert "SUCCESS" in run(tool("promtool"), "test", "rules", file)


def test_every_alert_has_a_firing_case_and_a_quiet_one():
    cases = [case for file in CASES for case in yaml.safe_load(file.read_text())["tests"]]
    covered = {(check["alertname"], bool(check["exp_alerts"])) for case in cases for check in case["alert_rule_test"]}
    assert covered == {(name, firing) for name in ALERTS for firing in (True, False)}


def test_every_alert_has_a_summary_and_a_runbook_entry_with_its_severity():
    entries = dict(re.findall(r"^### (Tailwatch\w+)\n\n\*\*(\w+)\.\*\* \S", RUNBOOK, re.MULTILINE))
    assert entries == {name: rule["labels"]["severity"].title() for name, rule in ALERTS.items()}
    for name, rule in ALERTS.items():
        assert rule["annotations"]["summary"]
        assert rule["annotations"]["runbook"] == f"docs/alerts.md#{name.lower()}"


@pytest.mark.parametrize("symbols", [5, 50, 500])
def test_the_runbook_gives_the_true_thresholds_and_their_chances(symbols):
    factor = np.linspace(-8, 8, 4001)
    chance = norm.cdf((norm.ppf(0.01) + 0.3**0.5 * factor) / 0.7**0.5)

    def together(above):
        bars = 1 / np.trapezoid(binom.sf(int(above), symbols, chance) * norm.pdf(factor), factor)
        return f"{int(above) + 1} (1 in {float(f'{bars:.2g}'):,.0f})"

    cluster = next(k for k in range(2, 13) if symbols * binom.sf(k - 1, 12, 0.01) < 0.002)
    broad, ratio = 0.1 * symbols, (0.01 * symbols / 0.001) ** (1 / 3)
    assert f"| {symbols} | {ratio:.1f} | {cluster} | {together(1.25 + broad)} |" in RUNBOOK


def test_alertmanager_accepts_the_config():
    assert "SUCCESS" in run(tool("amtool"), "check-config", ALERTMANAGER)


def test_only_critical_alerts_reach_a_pager():
    for severity, team in {(rule["labels"]["severity"], rule["labels"]["team"]) for rule in ALERTS.values()}:
        labels = f"severity={severity}", f"team={team}"
        receiver = run(tool("amtool"), "config", "routes", "test", f"--config.file={ALERTMANAGER}", *labels)
        assert receiver.strip() == {"critical": f"{team}-pager", "warning": "chat", "info": "nobody"}[severity]


@pytest.mark.parametrize(
    "alerts",
    [
        "FeedDead FeedSilent FeedStale SymbolStale NoSymbols",
        "FeedStalled FeedSilent FeedStale SymbolStale EventsOld GraceHigh",
        "FeedOld EventsOld FeedDelayHigh GraceHigh FeedStale SymbolStale",
        "EventsOld FeedStale SymbolStale",
        "FeedDelayHigh GraceHigh",
        "PartitionsUnread FeedDead FeedSilent NotLive NoSymbols",
        "RegistryDown NotLive FeedSilent FeedStale SymbolStale",
        "TicksRejected SymbolTicksRejected FeedStale SymbolStale",
        "SymbolTicksRejected SymbolStale",
        "CrashLoop Down NotLive Lag",
    ],
    ids=lambda alerts: alerts.split()[0],
)
def test_a_cause_holds_back_all_its_symptoms(alerts):
    def matching(matchers):
        (matcher,) = matchers
        return {name for name in names if re.fullmatch(matcher.split()[-1].strip('"'), f"Tailwatch{name}")}

    names, rules = alerts.split(), yaml.safe_load(ALERTMANAGER.read_text())["inhibit_rules"]
    held = [matching(rule["target_matchers"]) for rule in rules if matching(rule["source_matchers"])]
    assert set(names).difference(*held) == {names[0]}


def test_inhibitions_name_alerts_that_exist():
    for rule in yaml.safe_load(ALERTMANAGER.read_text())["inhibit_rules"]:
        for matcher in rule["source_matchers"] + rule["target_matchers"]:
            names = re.fullmatch(r'alertname =~? "?Tailwatch\(?([\w|]+)\)?"?', matcher)[1].split("|")
            assert {f"Tailwatch{name}" for name in names} <= set(ALERTS)
