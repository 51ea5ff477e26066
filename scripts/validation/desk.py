"""Replay real markets with the default settings, and judge `desk` against GJR-GARCH-t from the arch package.

MARKET_DATA_DIR=... python -m scripts.validation.desk [SYMBOL...] [--out DIR]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from arch import arch_model

from estimators.arrays import Floats
from estimators.backtests.scores import quantile_score
from estimators.tail import LEVELS

LEVEL, ES_LEVEL = 0.99, 0.975
UNSCORED_BARS, OPENING_BARS = 2500, 6
PEER_WINDOW, PEER_REFIT_BARS = 10_000, 1500
PLAIN, SEASONAL = "arch GJR-t", "arch GJR-t by time of day"


class Instrument(NamedTuple):
    files: str
    flags: str


_SAO_PAULO, _DUBAI = "--hours 10:00-16:55 --timezone America/Sao_Paulo", "--hours 10:00-14:45 --timezone Asia/Dubai"
GROUPS = {
    "Three years of bars": {
        "SPY": Instrument("bars/SPY.*", "--calendar XNYS"),
        **{symbol: Instrument(f"bars/{symbol}.*", _SAO_PAULO) for symbol in ("ABEV3", "ITUB4", "PETR4")},
    },
    "Six months of ticks": {symbol: Instrument(f"uae/{symbol}.*", _DUBAI) for symbol in ("ADIB", "FAB", "PARKIN")},
    "Thin stocks and silver": {
        **{symbol: Instrument(f"uae/{symbol}.*", _DUBAI) for symbol in ("TALABAT", "SPINNEYS")},
        "XAGUSD": Instrument("silver/XAGUSD.*", "--calendar 24/5"),
    },
}


def replay(instrument: Instrument, data: Path, out: Path) -> None:
    files = [str(path) for path in sorted(data.glob(instrument.files))]
    if not files:
        sys.exit(f"no file in {data} matches {instrument.files}")
    flags = [*instrument.flags.split(), "--refit-every", "20", "--spread-models", "none", "--out", str(out)]
    command = Path(sys.executable).with_name("tailwatch")
    subprocess.run([command, "replay", *files, *flags], check=True, stdout=subprocess.DEVNULL)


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


def judge(out: Path) -> tuple[pd.DataFrame, pd.Series]:
    """One replay's figures: each model at 99%, and then `desk` at every level."""
    bars = pd.read_parquet(out / "bars.parquet", columns=["start", "day", "slot", "loss"]).dropna().set_index("start")
    risk = pd.read_parquet(out / "risk.parquet").set_index("start")
    forecasts = peer_forecasts(bars)
    early = (bars.groupby("day").cumcount() < OPENING_BARS)[UNSCORED_BARS:]
    loss = bars.loss[UNSCORED_BARS:]

    def ours(model: str, level: float) -> pd.DataFrame:
        return risk[(risk.model == model) & np.isclose(risk.level, level)].reindex(loss.index)

    forecasts = forecasts.assign(gpd=ours("gpd", LEVEL)["var"], desk=ours("desk", LEVEL)["var"])
    pinball = forecasts.apply(lambda var: quantile_score(loss, var, LEVEL)).mean(skipna=False)
    hits = forecasts.lt(loss, axis=0)
    models = {
        "Score": pinball / pinball[PLAIN],
        "Breaches %": 100 * hits.mean(),
        "At the open %": 100 * hits[early].mean(),
        "After a breach %": 100 * hits.apply(lambda hit: hit[hit.shift(fill_value=False)].mean()),
    }
    tail = ours("desk", ES_LEVEL).query("loss > var")
    desk = {f"Breaches at {level:.1%}": 100 * (loss > ours("desk", level)["var"]).mean() for level in LEVELS}
    desk[f"Loss / ES at {ES_LEVEL:.1%}"] = tail.loss.mean() / tail.es.mean()
    desk["Ready %"] = 100 * (ours("desk", LEVEL).status == "ready").mean()
    return pd.DataFrame(models), pd.Series(desk)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n| {title} | " + " | ".join(table.columns) + " |\n" + "|---" * (1 + table.shape[1]) + "|")
    for name, row in table.iterrows():
        print(f"| {name} | " + " | ".join(f"{value:.3f}" for value in row) + " |", flush=True)


def report(group: str, folders: dict[str, Path]) -> None:
    judged = {symbol: judge(folder) for symbol, folder in folders.items()}
    models = pd.concat({symbol: figures[0] for symbol, figures in judged.items()})
    print(f"\n{group}")
    show("Mean", models.groupby(level=1, sort=False).mean())
    show("Score", models["Score"].unstack(sort=False))
    show("desk", pd.DataFrame({symbol: figures[1] for symbol, figures in judged.items()}).T)


def main() -> None:
    known = [symbol for group in GROUPS.values() for symbol in group]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("symbols", nargs="*", metavar="SYMBOL", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the replays here, and reuse those it holds")
    arguments = parser.parse_args()
    if unknown := set(arguments.symbols) - set(known):
        parser.error(f"no data for {', '.join(sorted(unknown))}: choose from {', '.join(known)}")
    if not os.environ.get("MARKET_DATA_DIR"):
        parser.error("set MARKET_DATA_DIR to the folder that holds bars/, uae/ and silver/")
    with tempfile.TemporaryDirectory() as scratch:
        root = arguments.out or Path(scratch)
        for group, instruments in GROUPS.items():
            folders = {symbol: root / symbol for symbol in instruments if symbol in (arguments.symbols or known)}
            for symbol, folder in folders.items():
                if not (folder / "summary.json").exists():
                    replay(instruments[symbol], Path(os.environ["MARKET_DATA_DIR"]), folder)
            if folders:
                report(group, folders)


if __name__ == "__main__":
    main()
