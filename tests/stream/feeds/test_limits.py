"""The exchange's limits, ours, and the errors that end a start."""

import json
import os
import shutil
import ssl
import subprocess

import numpy as np
import pytest

from stream.base.errors import InputError, ServiceError
from stream.feeds import connection
from stream.feeds.exchanges import adapters, choose
from stream.feeds.items import Quote
from stream.settings.sources import load_settings
from tests.live import tailwatch
from tests.stream.feeds.listener import Listener


def test_no_default_in_a_test_run_names_an_exchanges_host(no_exchange):
    settings = load_settings()
    defaults = {url for adapter in adapters().values() for url in (adapter.socket_url, adapter.rest_url)}
    assert {*defaults, settings.feed_url, settings.candles_url, os.environ["TAILWATCH_FEED_URL"]} == {no_exchange}


def test_a_book_of_five_megabytes_is_read(venues, hasty):
    venue = venues("coinbase")
    venue.levels = 105_000
    assert len(json.dumps(venue.answer(choose("coinbase", ["BTC-USD"]).subscribe()[0]))) > 5.1e6
    with Listener(venue, ["BTC-USD"]) as feed:
        feed.wait(lambda: feed.of(Quote))
    assert feed.of(Quote)[0][2:] == (1000, 1, 9000, 2)


def test_a_frame_past_the_limit_is_refused_and_costs_no_trade(venue, hasty):
    with Listener(venue, max_frame_bytes=10_000) as feed:
        feed.wait_for(feed.connected() and venue.trade())
        venue.send(venue.trade_frame(deal := venue.trade(told=False)) | {"padding": "x" * 10_000})
        feed.wait_for(deal)
        feed.wait(lambda: feed.incidents)
    assert feed.status.refused == {"too_large": 1}
    assert "max_frame_bytes, 10000" in feed.told("feed_lost")[0]


def test_the_pause_between_connections_doubles_and_one_cause_is_told_once(venues, hasty):
    venue = venues("kraken")
    venue.refusals["socket"].extend([(502, {})] * 5)
    with Listener(venue) as feed:
        feed.connected()
    assert (np.diff(venue.connections) >= 0.74 * 0.05 * 2 ** np.arange(5)).all()
    assert len(feed.incidents) == 1


def test_requests_keep_to_the_exchanges_rate(venues):
    venue = venues("coinbase", symbols=[f"C{number}-USD" for number in range(14)])
    with Listener(venue) as feed:
        feed.connected()
    assert venue.requests[-1][0] - venue.requests[0][0] > 13 / 8


def test_an_unknown_symbol_is_named(venue, hasty):
    unknown = venue.symbols[0].replace("BTC", "NOPE")
    with Listener(venue, [venue.symbols[1], unknown]) as feed:
        assert isinstance(error := feed.failure(), InputError)
    assert "unknown symbol" in str(error)
    assert unknown in str(error)


@pytest.mark.parametrize("name", ["coinbase", "kraken"])
def test_the_socket_names_an_unknown_symbol_where_rest_is_down(venues, hasty, name):
    venue = venues(name)
    venue.refusals["candles" if name == "coinbase" else "ohlc"].extend([(500, {})] * 9)
    with Listener(venue, [venue.symbols[1], "NOPE/USD"]) as feed:
        assert isinstance(error := feed.failure(), InputError)
    assert "NOPE" in str(error)


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("coinbase", {"type": "error", "message": "Failed to subscribe", "reason": "no thanks\n"}),
        ("kraken", {"method": "subscribe", "success": False, "error": "no thanks\n"}),
        ("binance", {"error": {"code": 2, "msg": "no thanks\n"}, "id": 1}),
        ("binance", {"code": 2, "msg": "no thanks\n"}),
    ],
)
def test_a_refused_subscription_is_one_line_in_the_exchanges_words(venues, hasty, name, frame):
    venue = venues(name)
    venue.script = [frame]
    with Listener(venue) as feed:
        assert isinstance(error := feed.failure(), ServiceError)
    assert "refused the subscription" in str(error)
    assert str(error).endswith(r"no thanks\n'")
    assert len(venue.connections) == 1


@pytest.mark.parametrize(("place", "status"), [("socket", 451), ("socket", 403), ("klines", 451)])
def test_a_blocked_region_ends_a_start(venues, hasty, place, status):
    venue = venues("binance")
    venue.refusals[place].append((status, {}))
    with Listener(venue) as feed:
        assert "blocked this region" in str(feed.failure())
    assert feed.incidents == []


def test_a_refusal_does_not_end_a_feed_that_has_worked(venue, hasty):
    with Listener(venue) as feed:
        feed.wait_for(feed.connected() and venue.trade())
        venue.refusals["socket"].append((403, {}))
        venue.hang_up()
        feed.wait_for(venue.trade())
    assert "blocked" in feed.told("feed_lost")[-1]


def test_an_exchange_that_never_answers_ends_a_start(venues, hasty, no_exchange, monkeypatch):
    monkeypatch.setattr(connection, "FIRST_CONTACT_SECONDS", 0.2)
    venue = venues("kraken")
    venue.feed_url = no_exchange.replace("//", "//user:secret@")
    with Listener(venue) as feed:
        assert "cannot reach" in str(feed.failure())
    assert "secret" not in str([feed.error, feed.incidents])


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_certificate_is_refused_unless_its_authority_is_named(venues, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(cert, key)
    secure, plain = venues("coinbase", tls=tls), venues("coinbase")
    plain.feed_url = secure.feed_url
    with Listener(plain) as feed:
        assert "certificate" in str(feed.failure())

    (line,) = tailwatch("run", "--feed", "coinbase:BTC-USD", *secure.flags, status=1).stderr.splitlines()
    assert "certificate" in line
    trusting = {"SSL_CERT_FILE": str(cert)}
    (line,) = tailwatch("feed", "coinbase", "NO-USD", *secure.flags, env=trusting, status=2).stderr.splitlines()
    assert "unknown symbol on Coinbase: 'NO-USD'" in line


@pytest.mark.parametrize(
    ("name", "given", "spelt"),
    [("Coinbase", "btc/usd", "BTC-USD"), ("kraken", "xbt-usd", "BTC/USD"), ("binance", "btc-usdt, BTCUSDT", "BTCUSDT")],
)
def test_symbols_are_spelt_as_the_exchange_does(name, given, spelt):
    assert choose(name, [given]).symbols == (spelt,)


@pytest.mark.parametrize(
    ("feeds", "words"),
    [
        (["coinbase"], "like coinbase:BTC-USD"),
        (["nasdaq:AAPL"], "choose one of binance, coinbase"),
        (["coinbase:,"], "such as BTC-USD"),
        (["coinbase:A?x=1"], "is no symbol"),
        (["coinbase:BTC-USD", "kraken:BTC/USD"], "one exchange"),
    ],
)
def test_a_feed_that_is_written_wrongly(feeds, words):
    def read():
        name, _, symbols = load_settings(flags={"feed": feeds}).feed.partition(":")
        choose(name, [symbols])

    with pytest.raises(InputError, match=words):
        read()
