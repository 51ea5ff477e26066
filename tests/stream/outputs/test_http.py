# ruff: noqa: F811 (fixtures are imported)
import base64
import json
import logging
import time
import urllib.error
import urllib.request
from urllib.parse import urlencode

import pytest

from tests.live import LOOPBACK, tailwatch
from tests.outputs import AWKWARD, bars, risk, serve, spillover  # noqa: F401

TOKEN = "open:sésame"
GUARDED = ["", "metrics", "api/snapshot", "page/overview", "page/symbol?name=A", "page/main.js"]


def get(outputs, path, authorization=None):
    request = urllib.request.Request(outputs.page + path)
    if authorization:
        request.add_header("Authorization", authorization.encode())
    try:
        response = LOOPBACK.open(request, timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        response.body = response.read()
    return response


def basic(password):
    return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()


def test_the_snapshot_holds_the_latest_message_of_each_kind(serve):
    outputs = serve()
    outputs.publish(*bars("A", [0.001, 0.009]), risk("B", None), spillover("both", ["A", "B"]))
    snapshot = json.loads(get(outputs, "api/snapshot").body)
    assert list(snapshot) == ["v", "time", "service", "symbols", "baskets", "alerts", "portfolios", "portfolio_alerts"]
    assert set(snapshot["symbols"]["A"]) == {"risk", "bar", "warning", "breach", "status"}
    assert snapshot["symbols"]["A"]["bar"]["loss"] == 0.009
    assert snapshot["symbols"]["B"]["risk"]["var"] is None
    assert [alert["kind"] for alert in snapshot["alerts"]] == ["warning", "breach"]
    assert list(snapshot["baskets"]) == ["both"]


def test_any_symbol_can_be_asked_for(serve):
    outputs = serve()
    outputs.publish(*map(risk, AWKWARD))
    for symbol in AWKWARD:
        assert list(json.loads(get(outputs, "api/snapshot?" + urlencode({"symbol": symbol})).body)["symbols"]) == [
            symbol
        ]
        assert json.loads(get(outputs, "page/symbol?" + urlencode({"name": symbol})).body)["risk"]["symbol"] == symbol
    assert json.loads(get(outputs, "page/symbol?name=absent").body) is None


@pytest.mark.parametrize(
    ("phase", "idle_seconds", "statuses"),
    [
        ("live", 0, (200, 200)),
        ("catching up", 0, (200, 503)),
        ("starting", None, (200, 503)),
        ("live", 7200, (503, 503)),
    ],
)
def test_health_is_progress_and_readiness_is_being_live_as_well(serve, phase, idle_seconds, statuses):
    outputs = serve(stall_after="1h")
    outputs.vitals.phase = phase
    outputs.vitals.progressed = None if idle_seconds is None else time.monotonic() - idle_seconds
    health, readiness = get(outputs, "healthz"), get(outputs, "readyz")
    assert (health.status, readiness.status) == statuses
    assert json.loads(readiness.body)["phase"] == phase


def test_the_token_guards_all_but_the_probes_and_is_never_logged(serve, caplog, tmp_path):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "token").write_text(TOKEN + "\n", encoding="utf-8")
    outputs = serve(http_token_file=tmp_path / "token")
    for path in GUARDED:
        assert [get(outputs, path, right).status for right in (f"Bearer {TOKEN}", basic(TOKEN))] == [200, 200]
        for wrong in (
            None,
            "Bearer",
            f"Bearer {TOKEN}x",
            "Bearer open",
            basic(""),
            basic("open"),
            "Basic é",
            "Basic a",
        ):
            assert get(outputs, path, wrong).status == 401
    assert get(outputs, "").headers["WWW-Authenticate"].startswith("Basic")
    assert [get(outputs, path).status for path in ("healthz", "readyz")] == [200, 200]
    assert TOKEN not in caplog.text


def test_the_page_may_load_nothing_from_elsewhere_and_only_its_assets_are_served(serve):
    outputs = serve()
    policy = get(outputs, "").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert {source for rule in policy.split("; ") for source in rule.split()[1:]} == {"'none'", "'self'", "'script'"}
    assert [get(outputs, path).status for path in ("page/views.py", "page/../views.py", "page/")] == [404] * 3


def test_a_taken_port_ends_the_command_with_one_line(serve):
    port = serve().http_port
    error = tailwatch("demo", "--http-port", port, "--zmq-port", 0, status=1).stderr
    assert error == f"tailwatch: cannot serve on 127.0.0.1:{port}: Address already in use: try --http-port\n"
