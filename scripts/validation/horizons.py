"""Replay real markets on both sides and four horizons, and judge those forecasts and the first day's.

MARKET_DATA_DIR=... python -m scripts.validation.horizons [MARKET...] [--every N] [--out DIR]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from estimators.backtests.scores import quantile_score
from scripts.validation.desk import LEVEL, SEASONAL, UNSCORED_BARS, Instrument, peer_forecasts, show

_NEW_YORK, _SAO_PAULO = "--calendar XNYS", "--hours 10:00-16:55 --timezone America/Sao_Paulo"
MARKETS = {
    "us-panel": [Instrument("us-panel/*", _NEW_YORK)],
    "crypto": [Instrument("crypto/*", "")],
    "bars": [Instrument("bars/SPY.*", _NEW_YORK), Instrument("bars/*[34].*", _SAO_PAULO)],
}
DAYS_BETWEEN_STARTS, RISKMETRICS_MEMORY = 10, 0.94


def replay(files: list[Path], flags: str, out: Path) -> None:
    """Unless the folder already holds it."""
    if not (out / "summary.json").exists():
        fixed = "--models desk --spread-models none --sides long,short --refit-every 60"
        command = [sys.executable, "-m", "stream.cli", "replay", *files, *f"{flags} {fixed}".split(), "--out", out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def forecasts(out: Path) -> pd.DataFrame:
    """Those at LEVEL."""
    columns = ["symbol", "side", "horizon", "start", "end", "var", "es", "loss"]
    return pd.read_parquet(out / "risk.parquet", columns=columns, filters=[("level", "==", LEVEL)])


def scored(out: Path, symbol: str, risk: pd.DataFrame, bars: pd.DataFrame) -> pd.DataFrame:
    """One symbol's forecasts after its first UNSCORED_BARS, each beside its benchmark's VaR."""
    priced, parts = bars.dropna(subset="loss"), []
    for side, own in risk.groupby("side"):
        by_horizon = {name: rows.set_index("start").sort_index() for name, rows in own.groupby("horizon")}
        for name, rows in by_horizon.items():
            if name == "overnight":
                variance = (rows.loss**2).ewm(alpha=1 - RISKMETRICS_MEMORY).mean().shift()
                peer = norm.ppf(LEVEL) * np.sqrt(variance)
            elif name != "bar":
                count = bars.index.searchsorted(rows.end) - bars.index.searchsorted(rows.index)
                peer = np.sqrt(count) * by_horizon["bar"]["var"]
            elif side == "short":
                peer = arch_short(out, symbol, priced)
            else:
                peer = np.nan
            parts.append(rows.assign(peer=peer)[priced.index[UNSCORED_BARS] :].reset_index())
    return pd.concat(parts).dropna(subset="loss")


def arch_short(out: Path, symbol: str, bars: pd.DataFrame) -> pd.Series:
    """arch by time of day, on negated losses. It is kept beside the replay."""
    if not (kept := out / f"arch.{symbol}.parquet").exists():
        peer_forecasts(bars.assign(loss=-bars.loss), (SEASONAL,)).to_parquet(kept)
    return pd.read_parquet(kept)[SEASONAL]


def fresh_starts(out: Path, flags: str, bars: pd.DataFrame, warm: pd.DataFrame) -> pd.DataFrame:
    """Pairs of days, each replayed as a symbol of its own, beside what the warm model said of the same bars."""
    pairs = []
    for symbol, own in bars.dropna(subset="loss").groupby("symbol"):
        number = own.day.factorize()[0]
        pair, within = np.divmod(number - number[UNSCORED_BARS] - 1, DAYS_BETWEEN_STARTS)
        pairs.append(own.assign(symbol=[f"{symbol}@{each}" for each in pair])[(pair >= 0) & (within < 2)])
    candles = pd.concat(pairs).rename_axis("ts").reset_index()[["symbol", "ts", "open", "high", "low", "close"]]
    candles.sort_values("ts").to_parquet(out / "fresh.parquet", index=False)
    replay([out / "fresh.parquet"], flags, out / "fresh")
    fresh = forecasts(out / "fresh").dropna(subset="loss").sort_values("start")
    fresh = fresh[fresh.groupby(["symbol", "side"]).cumcount() >= 3]
    fresh["symbol"] = fresh.symbol.str.rpartition("@")[0]
    peers = warm[warm.horizon == "bar"][["symbol", "side", "start", "var"]].rename(columns={"var": "peer"})
    return fresh.merge(peers).assign(horizon="first two days")


def figures(rows: pd.DataFrame) -> pd.Series:
    """Breaches are pooled. The score is the mean over symbols of our pinball loss over the benchmark's."""
    made = rows.dropna(subset="var")
    ours, theirs = (
        quantile_score(made.loss, made[name], LEVEL).groupby(made.symbol).mean() for name in ("var", "peer")
    )
    breached = made[made.loss > made["var"]]
    return pd.Series(
        {
            "Forecast %": 100 * len(made) / len(rows),
            "Breaches %": 100 * len(breached) / len(made),
            "Loss / ES": breached.loss.sum() / breached.es.sum(),
            "Score": (ours / theirs).mean(),
        }
    )


def judge(market: str, data: Path, root: Path, every: int) -> None:
    """Print one market's table."""
    parts = []
    for number, (pattern, flags) in enumerate(MARKETS[market]):
        if not (files := sorted(data.glob(pattern))[::every]):
            sys.exit(f"no file in {data} matches {pattern}")
        out = root / f"{market}-{number}"
        replay(files, f"{flags} --horizons 30m,1h,close{',overnight' * bool(flags)}", out)
        columns = ["symbol", "start", "day", "slot", "loss", "open", "high", "low", "close"]
        bars = pd.read_parquet(out / "bars.parquet", columns=columns).set_index("start").sort_index(kind="stable")
        warm = pd.concat(
            scored(out, name, own, bars[bars.symbol == name]) for name, own in forecasts(out).groupby("symbol")
        )
        parts += [warm, fresh_starts(out, flags, bars, warm)]
    groups = pd.concat(parts, ignore_index=True).groupby(["horizon", "side"])
    show(market, pd.DataFrame({", ".join(key): figures(rows) for key, rows in groups}).T)


def main() -> None:
    """Judge the markets that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", nargs="*", metavar="MARKET", help=f"any of {', '.join(MARKETS)}; all by default")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only one symbol in N")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the replays here, and reuse those it holds")
    arguments = parser.parse_args()
    if unknown := set(arguments.markets) - set(MARKETS):
        parser.error(f"no data for {', '.join(sorted(unknown))}: choose from {', '.join(MARKETS)}")
    if not os.environ.get("MARKET_DATA_DIR"):
        parser.error("set MARKET_DATA_DIR to the folder that holds us-panel/, crypto/ and bars/")
    with tempfile.TemporaryDirectory() as scratch:
        for market in arguments.markets or MARKETS:
            judge(market, Path(os.environ["MARKET_DATA_DIR"]), arguments.out or Path(scratch), arguments.every)


if __name__ == "__main__":
    main()
