"""A book on two instances, against a real broker."""

import json

import pandas as pd

from tests.live import tailwatch, wait_until
from tests.markets import BAR, MONDAY
from tests.stream.live import feeds

SETTINGS = """
models = ["historical"]
spread_models = []
workers = 1
deterministic = true
checkpoint_every = "300ms"
session_timeout = "3s"
[portfolios.desk]
limit = 150
"""
FEED = feeds.simulated(bars=360)
ON_THE_TOPIC = {"portfolio": "desk/short", "symbol": "BRK.B", "ts": MONDAY + 250 * BAR + 10**9, "quantity": -300}
IN_THE_FILE = "portfolio,symbol,quantity,ts\ndesk/long,A,200,\ndesk/long,BTC/USD,100,\ndesk/short,BRK.B,-100,\n"


def test_a_book_on_two_instances_survives_a_kill_and_equals_its_replay(sites):
    site = sites(SETTINGS)
    (held := site.folder / "held.csv").write_text(IN_THE_FILE)
    site.create(trades=2, quotes=2, positions=1)
    site.send([(site.positions, None, json.dumps(ON_THE_TOPIC).encode()), (site.positions, None, b'{"quantity": 1}')])
    flags, pieces = ("--state-topic", f"{site.name}.state", "--positions", held), feeds.pieces(FEED, 3)
    both = [site.run(*flags), site.run(*flags)]
    site.send(feeds.records(site, pieces[0]))
    wait_until(lambda: [each.metric("forecast_status") for each in both] == [2, 2], "the symbols to be shared")
    holder = wait_until(lambda: next((s for s in both if s.metric("portfolio_status") == 3), None), "the portfolios")
    site.send(feeds.records(site, pieces[1]))
    holder.kill()
    site.send(feeds.records(site, pieces[2]))
    (heir,) = (each for each in both if each is not holder)

    def standing():
        return heir.snapshot().get("portfolios", {}).get("desk", {})

    wait_until(lambda: standing().get("start") == MONDAY + 360 * BAR, "the last bar")
    site.drain(heir)
    site.outcome()
    events = list({event["id"]: event for event in site.read(site.events) if "portfolio" in event}.values())
    assert {event["kind"] for event in events} == {"portfolio", "portfolio_warning", "portfolio_breach", "limit"}
    assert [letter["topic"] for letter in site.read(site.rejected)][:1] == [site.positions]

    # Each change gives a figure with no further tick.
    site.send([(site.positions, None, b'{"portfolio": "desk", "symbol": "A", "quantity": 1000}')])
    wait_until(lambda: standing()["revision"] == 1, "the row on the topic")
    held.write_text(IN_THE_FILE.replace("desk/long,A,200,\n", ""))
    wait_until(lambda: standing()["revision"] == 2, "the change to the file")
    assert [part["quantity"] for part in standing()["contributions"]] == [1000, -300, 100]
    heir.stop()

    (ticks := site.folder / "ticks.jsonl").write_bytes(b"\n".join(value for _, _, value, _ in FEED))
    held.write_text(IN_THE_FILE + "{portfolio},{symbol},{quantity},{ts}\n".format(**ON_THE_TOPIC))
    tailwatch("replay", ticks, "--config", site.config, "--positions", held, "--out", site.folder / "out")
    rows = pd.read_parquet(site.folder / "out/portfolio.parquet").query("level == 0.99 and `var` > 0")
    replayed = {
        (r.portfolio, r.start.value): (r.var, r.es, r.loss)
        for r in rows.itertuples()
        if r.start.value < MONDAY + 360 * BAR
    }
    bars = ((event["portfolio"], event.get("previous")) for event in events)
    assert {(name, b["start"]): (b["var"], b["es"], b["loss"]) for name, b in bars if b and b["var"]} == replayed
    counts = json.loads((site.folder / "out/summary.json").read_text())["portfolios"]["desk"]
    warnings = [e for e in events if (e["kind"], e["portfolio"]) == ("portfolio_warning", "desk")]
    assert len(warnings) == counts["warnings"] >= counts["breaches"]
    assert {warning["time"] for warning in warnings} <= {json.loads(value)["ts"] for _, _, value, _ in FEED}


def test_history_warms_the_portfolios_and_their_holdings_are_not_gone_through_again(sites):
    site = sites(SETTINGS + "holdings = {A = 200}\n")
    (history := site.folder / "history.jsonl").write_bytes(b"\n".join(value for _, _, value, _ in FEED))
    site.create(positions=1)
    rows = (ON_THE_TOPIC | {"ts": None, "quantity": quantity} for quantity in (-1e6, -300))
    site.send([(site.positions, None, json.dumps(row).encode()) for row in rows])
    service = site.run("--history", history).wait_ready()
    site.drain(service)
    desk = service.snapshot()["portfolios"]["desk"]
    assert [(part["symbol"], part["quantity"]) for part in desk["contributions"]] == [("A", 200), ("BRK.B", -300)]
    assert (desk["var"] > 0, desk["revision"], desk["start"]) == (True, 0, MONDAY + 360 * BAR)
