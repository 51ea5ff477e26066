"""Replay five books on real markets, judge their VaR against the usual methods, and count the sell-off alert's pages.

MARKET_DATA_DIR=... python -m scripts.validation.portfolios [MARKET...] [--horizons A,B] [--out DIR]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from estimators.backtests.scores import quantile_score
from operators.portfolio import sell_off
from operators.portfolio.rules import WINDOW
from scripts.validation.desk import LEVEL, SEASONAL, UNSCORED_BARS, peer_forecasts, show

MARKETS = {"us-panel": ["--calendar", "XNYS"], "crypto": []}
GROSS, TRADED_EVERY, RISKMETRICS_MEMORY = 1e6, 12, 0.94
RULES = Path(__file__).parents[2] / "deploy/prometheus/rules/market.yml"


class Panel(NamedTuple):
    """By bar and symbol, once every symbol has had a price, in the bars where most have a loss."""

    last_close: pd.DataFrame
    reference: pd.DataFrame
    falls: pd.DataFrame
    """As fractions of the reference."""
    clock: pd.DataFrame


def replay(market: str, out: Path, *flags: object) -> Path:
    """Unless the folder already holds it. Portfolios use no tail model, so the cheapest will do."""
    if not (out / "summary.json").exists():
        files = Path(os.environ["MARKET_DATA_DIR"], market)
        fixed = "--models", "historical", "--spread-models", "none", "--refit-every", 1000, "--out", out
        arguments = ["replay", files, *MARKETS[market], *fixed, *flags]
        subprocess.run(
            [sys.executable, "-m", "stream.cli", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL
        )
    return out


def read_panel(bars: pd.DataFrame) -> Panel:
    wide = bars.pivot(index="start", columns="symbol", values=["price", "loss"])
    close, loss = wide["price"].ffill(), wide["loss"]
    kept = close.shift().notna().all(axis=1) & (2 * loss.count(axis=1) >= loss.shape[1])
    loss, clock = loss.fillna(0.0), bars.groupby("start")[["day", "slot"]].first()
    return Panel(*(part[kept] for part in (close.shift(), close * np.exp(loss), -np.expm1(-loss), clock)))


def books(panel: Panel) -> dict[str, pd.DataFrame]:
    """Each one's quantities at the bars where it trades: every morning, or for `traded` afresh every hour."""
    count, rng = panel.falls.shape[1], np.random.default_rng(0)
    mornings, hours = panel.last_close[~panel.clock.day.duplicated()], panel.last_close[::TRADED_EVERY]
    likeness = panel.falls[:UNSCORED_BARS].corr().where(~np.eye(count, dtype=bool)).stack()
    first, second = likeness.idxmax()
    alternating = (-1.0) ** np.arange(count)
    weights = {
        "long": np.ones(count),
        "short": -np.ones(count),
        "neutral": alternating - alternating.mean(),
        "pair": (mornings.columns == first) * 1.0 - (mornings.columns == second),
        "traded": rng.normal(0, 1, hours.shape) + rng.normal(0, 0.7, (len(hours), 1)),
    }
    return {
        name: GROSS * own / np.abs(own).sum(axis=-1, keepdims=True) / (hours if name == "traded" else mornings)
        for name, own in weights.items()
    }


def riskmetrics(falls: np.ndarray, money: np.ndarray) -> np.ndarray:
    moments, deviations = np.cov(falls[:500].T), []
    for fall, held in zip(falls, money, strict=True):
        deviations.append(np.sqrt(held @ moments @ held))
        moments += (1 - RISKMETRICS_MEMORY) * (np.outer(fall, fall) - moments)
    return norm.ppf(LEVEL) * np.array(deviations)


def judge(panel: Panel, name: str, quantities: pd.DataFrame, ours: pd.DataFrame) -> dict[str, float]:
    """The losses are worked out again here, from the bars."""
    money = quantities.reindex(panel.falls.index, method="ffill") * panel.reference
    every = (money * panel.falls).sum(axis=1)
    loss = every[UNSCORED_BARS:]
    ours = ours[(ours.portfolio == name) & (ours.horizon == "bar")].set_index("start").reindex(loss.index)

    def score(var: object) -> float:
        return float(quantile_score(loss.to_numpy(), np.asarray(var), LEVEL).mean())

    breach, steady = loss > ours["var"], name != "traded"
    arch = (
        score(peer_forecasts(panel.clock.assign(loss=every / GROSS), (SEASONAL,))[SEASONAL] * GROSS)
        if steady
        else np.nan
    )
    return {
        "Over `arch` by time of day": score(ours["var"]) / arch,
        "Over RiskMetrics": score(ours["var"])
        / score(riskmetrics(panel.falls.to_numpy(), money.to_numpy())[UNSCORED_BARS:]),
        "Breaches, %": 100 * breach.mean(),
        "After a breach, %": 100 * breach[breach.shift(fill_value=False)].mean(),
        "Loss / ES": loss[breach].sum() / ours.es[breach].sum(),
        "Losses that agree": np.isclose(ours.loss.fillna(0), loss, rtol=1e-4, atol=0.01).mean(),
    }


def sell_offs(bars: pd.DataFrame) -> pd.Series:
    """By day, the equal-weighted book's largest loss over its yardstick."""
    by_bar = (
        bars.assign(fall=-np.expm1(-bars.loss))
        .groupby("start")
        .agg(fall=("fall", "mean"), count=("fall", "count"), day=("day", "first"))
    )
    by_bar = by_bar[by_bar["count"] >= sell_off.FEWEST_SYMBOLS]
    falls = by_bar.fall.to_numpy()
    found = (sell_off.market_loss(falls[max(end - WINDOW, 0) : end + 1], 0, 0) for end in range(len(falls)))
    return pd.Series([bar.loss / bar.var if bar else np.nan for bar in found], by_bar.day).groupby("day").max().dropna()


def report(market: str, folder: Path, horizons: str | None) -> None:
    bars = pd.read_parquet(
        replay(market, folder / "bars") / "bars.parquet", columns=["symbol", "start", "day", "slot", "price", "loss"]
    )
    panel = read_panel(bars)
    held = books(panel)
    rows = pd.concat({name: own.stack() for name, own in held.items()}, names=["portfolio", "ts", "symbol"])
    rows[rows != 0].rename("quantity").to_csv(folder / "positions.csv")
    flags = "--positions", folder / "positions.csv", *(("--horizons", horizons) if horizons else ())
    ours = pd.read_parquet(
        replay(market, folder / "books", *flags) / "portfolio.parquet", filters=[("level", "==", LEVEL)]
    )

    table = pd.DataFrame({name: judge(panel, name, own, ours) for name, own in held.items()}).T
    show(market, pd.concat([table, table.drop("traded").mean().to_frame("Mean of the steady books").T]))
    scored = ours[(ours.start >= panel.falls.index[UNSCORED_BARS]) & (ours.horizon != "bar")].dropna(subset="breach")
    if len(scored):
        show("Breaches, %", 100 * scored.astype({"breach": float}).pivot_table("breach", "portfolio", "horizon"))
    threshold = float(re.search(r"equal_weighted_var\) > ([\d.]+)", RULES.read_text())[1])
    days = sell_offs(bars)
    paged = ", ".join(f"{day} ({ratio:.1f})" for day, ratio in days[days > threshold].items())
    print(f"\nTailwatchSellOff pages on {(days > threshold).sum()} of {len(days)} days: {paged}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", nargs="*", metavar="MARKET", help=f"any of {', '.join(MARKETS)}; all by default")
    parser.add_argument("--horizons", metavar="A,B", help="also count the breaches at these")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the replays here, and reuse those it holds")
    arguments = parser.parse_args()
    if unknown := set(arguments.markets) - set(MARKETS):
        parser.error(f"there is no market {min(unknown)!r}")
    with tempfile.TemporaryDirectory() as scratch:
        for market in arguments.markets or MARKETS:
            report(market, (arguments.out or Path(scratch)) / market, arguments.horizons)


if __name__ == "__main__":
    main()
