"""Bars, thresholds, predictors and covariates against a slow, plain recomputation from the same ticks."""

import numpy as np
import pytest

from operators.events import Bar
from operators.features import covariates, predictors
from operators.features.covariates import Outside
from operators.market.calendar import DAY
from operators.market.ticks import CANDLE, QUOTE, SECOND, TRADE, blank_ticks
from tests.markets import BAR, OPEN, Rig, config, in_time_order, quotes, trades

DAYS, SLOTS = 8, 24
STARTS = [OPEN + day * DAY + slot * BAR for day in (0, 1, 2, 3, 4, 7, 8, 9) for slot in range(SLOTS)]
NO_FILTER = {"outlier_floor": 1.0}


@pytest.fixture(scope="module")
def ticks():
    """Thin and coarse enough for flat bars, one-trade bars and empty bars."""
    rng, price, rows, book = np.random.default_rng(3), 5000, [], []
    for start in STARTS:
        count = rng.choice([0, 1, 2, 9, 30], p=[0.05, 0.1, 0.1, 0.35, 0.4]) if (start - OPEN) % DAY else 5
        for seconds in np.sort(rng.uniform(1, 300, count)) + (start - OPEN) / SECOND:
            price += rng.choice([-2, -1, 0, 1, 2], p=[0.1, 0.15, 0.5, 0.15, 0.1])
            below = rng.integers(0, 3)
            book.append((seconds - 1e-4, (price - below) / 100, (price - below + 2) / 100))
            rows.append((seconds, price / 100, rng.integers(1, 900)))
    book = quotes(*book)
    book["bid_size"] = rng.integers(1, 50, len(book))
    return in_time_order(book, trades(*rows))


def run(ticks, **bars):
    settings = config(bars=NO_FILTER | bars, threshold_weeks=1)
    return Rig(settings).push(ticks).finish().of(Bar)


def divide(top, bottom):
    return top / bottom if abs(bottom) > 1e-20 else 0.0


def plain_bars(ticks):
    """For each bar that has trades: them, and the last and median prices that lead into it."""
    found, everything = [], ticks[ticks["kind"] == TRADE]
    for start in STARTS:
        own = everything[(everything["ts"] >= start) & (everything["ts"] < start + BAR)]
        if len(own):
            price, before = own["price"], found[-1] if found and start - found[-1]["start"] <= 4 * BAR else None
            lead = (before["price"][-1], before["median"]) if before else (price[0], price[0])
            found.append(
                {"start": start, "price": price, "size": own["size"], "ts": own["ts"], "median": np.median(price)}
            )
            found[-1] |= {"lead": lead[0], "lead_median": lead[1]}
    return found


def plain_predictors(bars):
    """Of the last of these bars, written as the paper's tables have them."""
    p, v, median, n = bars[-1]["price"], bars[-1]["size"], bars[-1]["median"], len(bars[-1]["price"])
    r = np.diff(np.log([bars[-1]["lead"], *p]))
    tv, tq = np.array([b["price"] @ b["size"] for b in bars]), np.array([b["size"].sum() for b in bars])
    change = np.array([b["median"] - b["lead_median"] for b in bars])
    returns = np.log([b["median"] / b["lead_median"] for b in bars])
    x = {
        "tv": tv[-1],
        "tq": tq[-1],
        "am": np.mean(np.abs(r) / (p * v)),
        "mtvv": np.std(p * v),
        "eam": np.ptp(p) / tv[-1],
        "mtqv": np.std(v),
        "mrv": np.sqrt(np.sum(r**2)),
        "mnrv": np.sqrt(np.mean(np.log(p / median) ** 2)),
        "dur": np.mean(np.diff(bars[-1]["ts"])) / SECOND if n > 1 else 300,
    }
    for w in (2, 6, 12):
        rv = np.sqrt(np.sum(returns[-w:] ** 2))
        x[f"ami_{w}"] = np.mean(np.abs(returns[-w:]) / tv[-w:])
        x[f"vr_{w}"] = divide(w * np.var(np.log(p / median)), n * np.var(returns[-w:]))
        x |= {f"rv_{w}": rv, f"mnrv2rv_{w}": divide(x["mnrv"], rv), f"mrv2rv_{w}": divide(x["mrv"], rv)}
    for w in (6, 12):
        roll = np.cov(change[-w:], change[-w - 1 : -1], bias=True)[0, 1]
        now, before = returns[-w:], returns[-w - 1 : -1]
        x |= {f"roll_{w}": roll, f"roll_neg_{w}": min(roll, 0)}
        x |= {f"rollmod_{w}": roll / median, f"rollmod_neg_{w}": min(roll, 0) / median}
        x |= {f"tvv_{w}": np.std(tv[-w:]), f"rtvv_{w}": np.std(tv[-w:]) / np.mean(tv[-w:])}
        x |= {f"tqv_{w}": np.std(tq[-w:]), f"rtqv_{w}": np.std(tq[-w:]) / np.mean(tq[-w:])}
        x[f"rac_{w}"] = divide(np.cov(now, before, bias=True)[0, 1], np.std(now) * np.std(before))
    return x


def named(bar):
    return dict(zip(bar.names, bar.x.tolist(), strict=True))


@pytest.mark.parametrize("rule", ["last", "median"])
def test_bars_and_thresholds(ticks, rule):
    bars, plain = run(ticks, price=rule), plain_bars(ticks)
    assert [bar.interval.start for bar in bars] == STARTS[: len(bars)]
    priced = [bar for bar in bars if bar.prices]
    assert len(priced) == len(plain) < len(bars)
    assert all(np.isnan(bar.loss) for bar in bars if not bar.prices)
    losses = [np.log(b["lead"] / b["price"][-1] if rule == "last" else b["lead_median"] / b["median"]) for b in plain]
    for i, (bar, own) in enumerate(zip(priced, plain, strict=True)):
        p = own["price"]
        assert (bar.open, bar.high, bar.low, bar.close, bar.median) == (p[0], p.max(), p.min(), p[-1], own["median"])
        assert (bar.volume, bar.trades, bar.loss) == (own["size"].sum(), len(p), pytest.approx(losses[i], abs=1e-15))
        week = losses[max(i - 5 * SLOTS, 0) : i]
        assert bar.risk.threshold == pytest.approx(np.quantile(week, 0.9) if i >= 20 else np.nan, nan_ok=True)
        if i >= 20:
            assert bar.risk.models["historical"].forecast.var == pytest.approx(np.quantile(week, bar.risk.levels))


def test_each_of_the_42_predictors(ticks):
    bars, plain = [bar for bar in run(ticks) if bar.prices], plain_bars(ticks)
    expected = [plain_predictors(plain[: i + 1]) for i in range(12, len(plain))]
    assert len(expected[0]) == 42
    assert set(expected[0]) == set(predictors.NAMES) - {"hl"}
    for name in expected[0]:
        column = np.array([row[name] for row in expected])
        ours = [named(bar)[name] for bar in bars[12:]]
        np.testing.assert_allclose(
            ours, column, rtol=2e-6, atol=1e-9 * np.median(np.abs(column[column != 0])), err_msg=name
        )
    assert np.isnan(named(bars[11])["roll_12"])


def test_tick_covariates(ticks):
    bar, day = run(ticks, covariate_bars=6)[-1], STARTS[-SLOTS]
    plain = plain_bars(ticks)[-6:]
    spans = [(b["start"], b["start"] + BAR) for b in plain]
    book, sales = ticks[(ticks["kind"] == QUOTE) & (ticks["ts"] >= day)], ticks[ticks["kind"] == TRADE]

    def standing(times):
        return book[book["ts"].searchsorted(times) - 1]

    def mid(quote):
        return (quote["bid"] + quote["ask"]) / 2

    moves = np.sign(np.diff(sales["price"], prepend=sales["price"][0]))
    tick_test = moves[np.maximum.accumulate(np.where(moves != 0, np.arange(len(moves)), 0))]
    recent = sales["ts"] >= spans[0][0]
    own, mids = sales[recent], mid(standing(sales["ts"][recent]))
    side = np.where(np.abs(own["price"] - mids) > 1e-9, np.sign(own["price"] - mids), tick_test[recent])
    flows = np.array([(side * own["price"] * own["size"])[(own["ts"] >= a) & (own["ts"] < b)].sum() for a, b in spans])
    values, gains = (
        np.array([b["price"] @ b["size"] for b in plain]),
        np.log([b["price"][-1] / b["lead"] for b in plain]),
    )
    fine = standing(np.concatenate([np.arange(a + SECOND // 200, b, SECOND // 100) for a, b in spans]))

    def squares(step):
        return sum(np.sum(np.diff(np.log(mid(standing(np.arange(a, b + 1, step * SECOND))))) ** 2) for a, b in spans)

    def variance(span):
        return np.mean(np.convolve(gains, np.ones(span), "valid") ** 2) / span

    expected = {
        "sell_volume": own["size"][side < 0].sum(),
        "after_hours_volume": 0,
        "quoted_spread": np.mean((fine["ask"] - fine["bid"]) / mid(fine)),
        "bid_depth": np.mean(fine["bid_size"], dtype=float),
        "effective_spread": np.average(2 * np.abs(own["price"] / mids - 1), weights=own["size"]),
        "trade_volatility": np.sqrt(sum(np.sum(np.diff(np.log([b["lead"], *b["price"]])) ** 2) for b in plain)),
        "quote_volatility": np.sqrt(squares(5)),
        "abs_imbalance": abs(side @ own["size"]) / own["size"].sum(),
        "signed_imbalance": side @ own["size"] / own["size"].sum(),
        "kyle_lambda": np.polyfit(np.sign(flows) * np.sqrt(np.abs(flows)), gains, 1)[0],
        "herfindahl": np.sum((values / values.sum()) ** 2),
        "variance_ratio_1": abs(squares(15) / squares(5) - 1),
        "variance_ratio_2": abs(squares(60) / squares(15) - 1),
        "variance_ratio_3": abs(squares(300) / squares(60) - 1),
        "variance_ratio_4": abs(variance(3) / variance(1) - 1),
        "variance_ratio_5": abs(variance(6) / variance(3) - 1),
    }
    assert {name: named(bar)[name] for name in covariates.NAMES} == pytest.approx(expected, rel=1e-3)


def test_after_hours_volume_is_a_covariate_though_its_trades_are_rejected():
    rig = Rig().push(trades((-50, 10, 700), (-40, 10, 300), (5, 10))).finish()
    assert rig.counts == {"accepted": 1, "outside_hours": 2}
    assert named(rig.of(Bar)[0])["after_hours_volume"] == 1000


def supplied(bar):
    return {name.rstrip("0123456789").removesuffix("_") for name in predictors.NAMES if not np.isnan(named(bar)[name])}


PRICE_ONLY = {"rv", "mrv2rv", "roll", "roll_neg", "rollmod", "rollmod_neg", "rac"}


def test_quotes_alone_supply_the_price_predictors_from_the_mid(ticks):
    book = ticks[ticks["kind"] == QUOTE]
    bar = run(book)[-1]
    assert bar.price == (book["bid"][-1] + book["ask"][-1]) / 2
    assert supplied(bar) == PRICE_ONLY | {"mrv", "mnrv", "mnrv2rv", "vr"}


@pytest.mark.parametrize("with_volume", [True, False])
def test_ohlc_bars_give_the_same_losses_and_fewer_predictors(ticks, with_volume):
    priced = [bar for bar in run(ticks) if bar.prices]
    candles = blank_ticks(len(priced))
    for tick, bar in zip(candles, priced, strict=True):
        tick["ts"], tick["kind"], tick["size"] = bar.interval.start, CANDLE, bar.volume if with_volume else np.nan
        tick["open"], tick["ask"], tick["bid"], tick["price"] = bar.open, bar.high, bar.low, bar.close
    bars = [bar for bar in run(candles) if bar.prices]
    assert [bar.loss for bar in bars] == [bar.loss for bar in priced]
    volume = {"tv", "tq", "eam", "ami", "tvv", "tqv", "rtvv", "rtqv"} if with_volume else set()
    assert supplied(bars[-1]) == PRICE_ONLY | {"hl"} | volume
    assert named(bars[-1])["hl"] == pytest.approx(np.log(priced[-1].high / priced[-1].low))


def test_the_median_stays_close_beyond_the_table_of_distinct_prices():
    prices = 100 + np.random.default_rng(0).standard_normal(20_000).cumsum() / 100
    (bar,) = run(trades(*zip(np.linspace(0, 299, len(prices)), prices, strict=True)))
    assert np.mean(prices < bar.median) == pytest.approx(0.5, abs=0.01)


def test_an_outside_value_counts_from_when_it_became_known():
    outside = Outside()
    outside.add("vix", OPEN + 2 * BAR + 1, 30.0)
    outside.add("vix", OPEN + BAR + 1, 20.0)
    outside.add("vix", OPEN + 3 * BAR + 1, 99.0, "B")
    ticks = trades(*[(300 * i + 1, 10) for i in range(4)])
    rig = Rig(config(bars={"outside": ("vix",)}), outside=outside).push(ticks).finish()
    np.testing.assert_equal([named(bar)["vix"] for bar in rig.of(Bar)], [np.nan, 20, 30, 30])


def test_a_series_has_stopped_when_its_silence_is_long_for_it():
    outside, day = Outside(), 86_400 * 10**9
    for n in range(0, 91):
        outside.add("vix", n * day, 20.0)
        outside.add("cpi", n * 30 * day, 2.0)
        outside.add("borrow", min(n, 50) * day, 0.1, "A")
    assert outside.stopped(54 * day) == []
    assert [each.split(",")[0] for each in outside.stopped(120 * day)] == [
        "The covariate borrow has had no value for A since 1970-02-20",
        "The covariate vix has had no value since 1970-04-01",
    ]


@pytest.mark.parametrize(
    ("price", "book", "rule", "expected"),
    [
        (100.5, (305, 100, 102), "last", (100.5 / 100, 102 / 100.5)),
        (103, (305, 100, 102), "last", (102 / 100, 1)),
        (99, (305, 100, 102), "median", (1, 102 / 100)),
        (100.5, (305, 100, 102), "mid", None),
        (100.5, (290, 100, 102), "last", None),
        (100.5, (305, 102, 100), "last", None),
        (100.5, (305, 1, 102), "last", None),
    ],
    ids=["inside", "above", "below", "mid", "stale", "crossed", "stub"],
)
def test_the_prices_place_in_the_book(price, book, rule, expected):
    bar = run(in_time_order(quotes(book), trades((10, price), (310, price))), price=rule)[1]
    found = named(bar)["to_bid"], named(bar)["to_ask"]
    assert bar.prices
    assert found == pytest.approx(np.log(expected or (np.nan, np.nan)), nan_ok=True)
