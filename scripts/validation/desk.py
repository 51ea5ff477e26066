"""Replay real markets and judge `desk` against GJR-GARCH-t from the arch package.

MARKET_DATA_DIR=... python -m scripts.validation.desk [MARKET...] [--side short] [--out DIR]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from arch import arch_model

from estimators.arrays import Floats
from estimators.backtests.scores import quantile_score
from estimators.tail import LEVELS
from operators.market.horizons import SIDES, SIGNS, Side

LEVEL, ES_LEVEL = 0.99, 0.975
UNSCORED_BARS, OPENING_BARS = 2500, 6
PEER_WINDOW, PEER_REFIT_BARS = 10_000, 1500
PLAIN, SEASONAL = "arch GJR-t", "arch GJR-t by time of day"


class Instrument(NamedTuple):
    files: str
    flags: str


_SAO_PAULO, _DUBAI = "--hours 10:00-16:55 --timezone America/Sao_Paulo", "--hours 10:00-14:45 --timezone Asia/Dubai"
MARKETS = {
    "us-panel": [Instrument("us-panel/*", "--calendar XNYS")],
    "crypto": [Instrument("crypto/*", "")],
    "bars": [Instrument("bars/SPY.*", "--calendar XNYS"), Instrument("bars/*[34].*", _SAO_PAULO)],
    "uae": [Instrument("uae/*", _DUBAI)],
    "silver": [Instrument("silver/*", "--calendar 24/5")],
}


def replay(instrument: Instrument, data: Path, side: str, out: Path, *more: str | Path) -> None:
    files = [str(path) for path in sorted(data.glob(instrument.files))]
    if not files:
        sys.exit(f"no file in {data} matches {instrument.files}")
    flags = f"{instrument.flags} --sides {side} --models desk --refit-every 20 --spread-models none".split()
    command = Path(sys.executable).with_name("tailwatch")
    subprocess.run([command, "replay", *files, *flags, *more, "--out", out], check=True, stdout=subprocess.DEVNULL)


def arch_var(loss: Floats, fitted: int) -> Floats:
    """AR(1)-GJR-GARCH(1,1)-t, fitted to the first `fitted` losses: its VaR for each of the others."""
    unit = loss[:fitted].std()
    gains = -loss / unit
    for distribution in ("t", "normal"):
        model = arch_model(gains, mean="ar", lags=1, o=1, dist=distribution, rescale=False)
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(last_obs=fitted, disp="off", show_warning=False)
        # Many zero losses can wreck the t fit. A user would notice, and turn to the normal quasi-likelihood.
        if not fit.convergence_flag and 0.7 < np.nanstd(fit.std_resid) < 1.4:
            break
    if distribution == "t":
        shock = model.distribution.ppf(1 - LEVEL, [fit.params["nu"]])
    else:
        shock = np.nanquantile(fit.std_resid, 1 - LEVEL)
    ahead = fit.forecast(start=fitted - 1)
    return -unit * (ahead.mean + shock * np.sqrt(ahead.variance)).to_numpy()[:-1, 0]


def usual_sizes(bars: pd.DataFrame, fitted: int) -> Floats:
    """The peer's profile: a slot's absolute loss over its day's, averaged over days and, after the open, five slots."""
    past = bars[:fitted].assign(size=bars.loss.abs())
    daily = np.maximum(past.groupby("day")["size"].transform("mean"), 0.1 * past["size"].mean())
    means = (past["size"] / daily).groupby(past.slot).mean()
    profile = means.where(np.arange(len(means)) < 3, means.rolling(5, min_periods=1, center=True).mean())
    return np.maximum(profile.reindex(bars.slot, fill_value=1.0).to_numpy(), 0.2)


def peer_forecasts(bars: pd.DataFrame, names: tuple[str, ...] = (PLAIN, SEASONAL)) -> pd.DataFrame:
    made: dict[str, list[Floats]] = {name: [] for name in names}
    for start in range(UNSCORED_BARS, len(bars), PEER_REFIT_BARS):
        fitted = min(start, PEER_WINDOW)
        stretch = bars[start - fitted : start + PEER_REFIT_BARS]
        loss, usual = stretch.loss.to_numpy(), usual_sizes(stretch, fitted)
        for name in names:
            unit = usual if name == SEASONAL else np.ones(len(loss))
            made[name].append(unit[fitted:] * arch_var(loss / unit, fitted))
    return pd.DataFrame({name: np.concatenate(parts) for name, parts in made.items()}, bars.index[UNSCORED_BARS:])


def judge(bars: pd.DataFrame, risk: pd.DataFrame) -> pd.Series:
    """One symbol's figures. Both tables are by the bar's start."""
    loss = bars.loss[UNSCORED_BARS:]
    early = (bars.groupby("day").cumcount() < OPENING_BARS)[UNSCORED_BARS:]
    ours = {level: risk[np.isclose(risk.level, level)].reindex(loss.index) for level in LEVELS}
    forecasts = peer_forecasts(bars).assign(desk=ours[LEVEL]["var"])
    pinball = forecasts.apply(lambda var: quantile_score(loss, var, LEVEL)).mean(skipna=False)
    figures = {f"Over {peer}": pinball["desk"] / pinball[peer] for peer in (SEASONAL, PLAIN)}
    for name, hit in forecasts.lt(loss, axis=0).items():
        figures[f"{name}: breaches %"] = 100 * hit.mean()
        figures[f"{name}: at the open %"] = 100 * hit[early].mean()
        figures[f"{name}: after a breach %"] = 100 * hit[hit.shift(fill_value=False)].mean()
    figures |= {f"Breaches at {level:.1%}": 100 * (loss > ours[level]["var"]).mean() for level in LEVELS}
    tail = ours[ES_LEVEL].query("loss > var")
    figures[f"Loss / ES at {ES_LEVEL:.1%}"] = tail.loss.mean() / tail.es.mean()
    figures["Ready %"] = 100 * (ours[LEVEL].status == "ready").mean()
    return pd.Series(figures)


def judge_all(out: Path, side: Side) -> Iterator[tuple[str, pd.Series]]:
    """Each symbol of one replay."""
    bars = pd.read_parquet(out / "bars.parquet", columns=["symbol", "start", "day", "slot", "loss"]).dropna()
    columns = ["symbol", "start", "level", "var", "es", "loss", "status"]
    risk = pd.read_parquet(out / "risk.parquet", columns=columns, filters=[("side", "==", side)])
    for symbol, own in bars.assign(loss=SIGNS[side] * bars.loss).groupby("symbol", observed=True):
        yield symbol, judge(own.set_index("start"), risk[risk.symbol == symbol].set_index("start"))


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n| {title} | " + " | ".join(table.columns) + " |\n" + "|---" * (1 + table.shape[1]) + "|")
    for name, row in table.iterrows():
        print(f"| {name} | " + " | ".join(f"{value:.3f}" for value in row) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("markets", nargs="*", metavar="MARKET", help=f"any of {', '.join(MARKETS)}; all by default")
    parser.add_argument("--side", choices=SIDES, default="long")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the replays here, and reuse those it holds")
    arguments = parser.parse_args()
    if unknown := set(arguments.markets) - set(MARKETS):
        parser.error(f"no data for {', '.join(sorted(unknown))}: choose from {', '.join(MARKETS)}")
    if not os.environ.get("MARKET_DATA_DIR"):
        parser.error(f"set MARKET_DATA_DIR to the folder that holds {', '.join(MARKETS)}")
    means, side = {}, arguments.side
    with tempfile.TemporaryDirectory() as scratch:
        for market in arguments.markets or MARKETS:
            judged: dict[str, pd.Series] = {}
            for number, instrument in enumerate(MARKETS[market]):
                folder = (arguments.out or Path(scratch)) / f"{market}-{side}-{number}"
                if not (folder / "summary.json").exists():
                    replay(instrument, Path(os.environ["MARKET_DATA_DIR"]), side, folder)
                judged |= judge_all(folder, side)
            table = pd.DataFrame(judged).T
            show(market, table.filter(regex="^(Over|desk)"))
            means[market] = table.mean()
    show("Mean over symbols", pd.DataFrame(means))


if __name__ == "__main__":
    main()
