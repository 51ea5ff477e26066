import numpy as np
import pytest

from operators.market.ticks import TICK, TRADE
from tests.stream.inputs.samples import read_arrays


@pytest.mark.parametrize(
    ("saved", "options", "tidy"),
    [
        ("ABEV3.csv", {"symbol": "ABEV3", "timezone": "America/Sao_Paulo"}, "bars/ABEV3.*"),
        ("spinneys.parquet", {"symbol": "SPINNEYS", "timezone": "Asia/Dubai", "format": "bloomberg"}, "uae/SPINNEYS.*"),
        ("spinneys.parquet", {"symbol": "SPINNEYS", "timezone": "Asia/Dubai"}, "uae/SPINNEYS.*"),
        ("lean/ibm", {"format": "lean", "condition_filter": False}, "us/IBM.*"),
    ],
)
def test_a_file_as_saved_gives_its_tidy_twins_ticks(saved, options, tidy, market_data):
    batch, symbols = read_arrays(market_data / "as-saved" / saved, **options)
    twin, twin_symbols = read_arrays(market_data / tidy)
    ticks = twin.ticks
    if "lean" in saved:  # one day of the twin's five
        ticks = ticks[(ticks["ts"] >= batch.ticks["ts"][0]) & (ticks["ts"] <= batch.ticks["ts"][-1])]
    assert (symbols, batch.rejects, batch.skipped) == (twin_symbols, [], {})
    batch.ticks["bid_size"][batch.ticks["kind"] == TRADE] = np.nan  # The twins mark no closing prints.
    for name in set(TICK.names) - {"offset"}:
        np.testing.assert_array_equal(batch.ticks[name], ticks[name])


@pytest.mark.parametrize(
    ("pattern", "options", "symbol", "low", "high"),
    [
        ("sample?DataRaw.csv.gz", {}, "XXX", 150, 165),
        ("sample?Data.csv.gz", {}, "XXX", 150, 165),
        ("LOBSTER_*.zip", {}, "AMZN", 215, 230),
        ("futures_mbp-1_*", {}, "ESU4", 5500, 5550),
        ("futures_trades_*", {}, "ESU4", 5500, 5550),
        ("test_data.tbbo.dbn.zst", {}, "ESH1", 3700, 3750),
        ("bitmex_*", {}, "XBTUSD", 8500, 8600),
        ("huobi-*", {}, "BTC-USD", 8600, 8700),
        ("btcusdt-*", {"symbol": "BTC/USDT"}, "BTC/USDT", 39_000, 40_000),
        ("usdjpy-ticks.csv", {"symbol": "USDJPY"}, "USDJPY", 86, 87),
        ("BCHEUR.csv", {"format": "kraken"}, "BCHEUR", 85, 95),
        ("FTSE.csv", {"timezone": "Europe/London"}, "^FTSE", 4000, 10_000),
    ],
)
def test_every_other_file_loads_at_its_true_scale(pattern, options, symbol, low, high, market_data):
    batch, symbols = read_arrays(market_data / "as-saved" / pattern, **options)
    prices = np.where(batch.ticks["kind"] == TRADE, batch.ticks["price"], batch.ticks["bid"])
    assert (symbols.names, batch.rejects) == ([symbol], [])
    assert low < np.nanmedian(prices) < high
