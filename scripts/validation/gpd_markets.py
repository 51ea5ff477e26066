"""Replay four markets with `gpd`, and judge its 99% VaR against a rolling quantile and arch's GJR-GARCH-t.

MARKET_DATA_DIR=... python -m scripts.validation.gpd_markets [MARKET...] [--refit-every DAYS] [--out DIR]
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tailwatch
from estimators.backtests.scores import quantile_score
from scripts.validation.desk import LEVEL, OPENING_BARS, PLAIN, UNSCORED_BARS, peer_forecasts, show

ROLLING_BARS = 1500
MARKETS: dict[str, tuple[str, dict[str, Any]]] = {
    "us": ("us-panel/*.parquet", {"calendar": "XNYS"}),
    "crypto": ("crypto/*.parquet", {}),
    "spy": ("bars/SPY.*", {"calendar": "XNYS"}),
    "brazil": ("bars/*[34].*", {"hours": "10:00-16:55", "timezone": "America/Sao_Paulo"}),
    "uae": ("uae/*.parquet", {"hours": "10:00-14:45", "timezone": "Asia/Dubai"}),
}
"""The files of each, and its settings."""


def market_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("markets", nargs="*", metavar="MARKET", help=f"any of {', '.join(MARKETS)}")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the replays here, and reuse those it holds")
    return parser


def replays(markets: list[str], out: Path | None, **settings: Any) -> Iterator[tuple[str, Path]]:
    """Each market, and the folder of its replay."""
    if unknown := set(markets) - set(MARKETS):
        raise SystemExit(f"no data for {', '.join(sorted(unknown))}: choose from {', '.join(MARKETS)}")
    if not (data := os.environ.get("MARKET_DATA_DIR")):
        raise SystemExit("set MARKET_DATA_DIR to the folder that holds us-panel/, crypto/, bars/ and uae/")
    with tempfile.TemporaryDirectory() as scratch:
        for market in markets:
            (pattern, own), folder = MARKETS[market], (out or Path(scratch)) / market
            if not (folder / "summary.json").exists():
                if not (files := sorted(Path(data).glob(pattern))):
                    raise SystemExit(f"no file in {data} matches {pattern}")
                tailwatch.replay(*files, out=folder, spread_models=[], **own, **settings)
            yield market, folder


def judge(bars: pd.DataFrame, risk: pd.DataFrame) -> dict[str, float]:
    """One symbol's figures, over all its forecasts whatever their status."""
    loss = bars.loss[UNSCORED_BARS:]
    ours, early = risk.reindex(loss.index), (bars.groupby("day").cumcount() < OPENING_BARS)[UNSCORED_BARS:]
    rolling = bars.loss.rolling(ROLLING_BARS).quantile(LEVEL).shift()[UNSCORED_BARS:]
    forecasts = peer_forecasts(bars, (PLAIN,)).assign(rolling=rolling, gpd=ours["var"])
    pinball = forecasts.apply(lambda var: quantile_score(loss, var, LEVEL)).mean(skipna=False)
    hits = loss > ours["var"]
    return {
        "Over rolling": pinball["gpd"] / pinball["rolling"],
        "Over GJR-t": pinball["gpd"] / pinball[PLAIN],
        "Breaches %": 100 * hits.mean(),
        "At the open %": 100 * hits[early].mean(),
        "After a breach %": 100 * hits[hits.shift(fill_value=False)].mean(),
        "Ready %": 100 * (ours.status == "ready").mean(),
    }


def main() -> None:
    parser = market_parser(__doc__)
    parser.add_argument("--refit-every", type=int, default=60, metavar="DAYS")
    args = parser.parse_args()
    settings = {"models": ["gpd"], "refit_every": args.refit_every}
    for market, folder in replays(args.markets or list(MARKETS), args.out, **settings):
        bars = pd.read_parquet(folder / "bars.parquet", columns=["symbol", "start", "day", "slot", "loss"]).dropna()
        risk = pd.read_parquet(folder / "risk.parquet", columns=["symbol", "start", "level", "var", "status"])
        risk = risk[np.isclose(risk.level, LEVEL)].set_index("start")
        symbols = bars.set_index("start").groupby("symbol", observed=True)
        table = pd.DataFrame({symbol: judge(own, risk[risk.symbol == symbol]) for symbol, own in symbols}).T
        show(market, pd.concat([table, table.agg(["mean", "max"])]))


if __name__ == "__main__":
    main()
