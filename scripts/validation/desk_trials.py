"""Try on `desk`'s 99% VaR what it does not see, and judge each try on a market that it was not tuned on.

MARKET_DATA_DIR=... python -m scripts.validation.desk_trials [--out DIR]

Most tries multiply VaR by exp(b·x), where x is known before the bar and b minimises the other markets' pinball loss.
The table gives the change in pinball loss, in percent, as a mean over a market's symbols.
"""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from estimators.arrays import Floats
from estimators.backtests.scores import quantile_score
from estimators.tail import ticks
from scripts.validation.desk import LEVEL, MARKETS, UNSCORED_BARS, replay, show

Panel = pd.DataFrame
"""A market's bars and forecasts by start. Its columns are by field, then symbol."""
Wide = pd.DataFrame
"""One field of a panel."""

FIELDS = ["loss", "span", "slot", "mrv", "mnrv"]
FORECASTS = {"var": ("desk", LEVEL), "scale": ("desk", 0.95), "gpd": ("gpd", LEVEL)}
SMOOTHING, RIDGE = 0.05, 1e-3


def load(folder: Path) -> Panel:
    bars = pd.read_parquet(folder / "bars.parquet", columns=["symbol", "start", *FIELDS]).dropna(subset="loss")
    bars = bars.astype({"symbol": str} | dict.fromkeys(FIELDS, float)).set_index(["start", "symbol"])
    risk = pd.read_parquet(folder / "risk.parquet", columns=["symbol", "start", "model", "level", "var"])
    risk = risk.astype({"symbol": str}).set_index(["start", "symbol"])
    for name, (model, level) in FORECASTS.items():
        bars[name] = risk["var"][(risk.model == model) & np.isclose(risk.level, level)].where(lambda var: var > 0)
    return bars.unstack()


def past(values: Wide, half_life: float) -> Wide:
    """An exponential average of the bars before."""
    return values.ewm(halflife=half_life, ignore_na=True).mean().shift()


def surprise(values: Wide, half_life: float) -> Wide:
    usual = past(values, 500).where(lambda mean: mean > 0)
    return np.log(0.1 + 0.9 * past(values, half_life) / usual)


def others(values: Wide, weights: pd.DataFrame | float = 1.0) -> Wide:
    """For each symbol, a weighted mean over the rest."""
    matrix = np.nan_to_num(np.asarray(weights)) * (1.0 - np.eye(values.shape[1]))
    total = (values.fillna(0.0) @ matrix) / (values.notna().astype(float) @ matrix)
    return total.set_axis(values.columns, axis=1)


def last_bars(panel: Panel, weights: pd.DataFrame | float = 1.0) -> list[Wide]:
    span, loss = (others((panel[name] / panel["scale"]).clip(-5, 5), weights) for name in ("span", "loss"))
    return [*(surprise(span, half_life) for half_life in (0.3, 2, 12, 78)), past(loss, 0.3), past(loss, 4)]


def peers_last_bars(panel: Panel) -> list[Wide]:
    """Peers are weighted by their correlation over the bars that are not scored."""
    return last_bars(panel, panel["loss"].where(~scored(panel)).corr() ** 4)


def pooled_profile(panel: Panel) -> list[Wide]:
    size = others((panel["loss"].abs() / panel["scale"]).clip(upper=5))
    by_slot = {name: own.groupby(panel["slot"][name]).transform(past, 30) for name, own in size.items()}
    return [np.log(0.1 + 0.9 * pd.DataFrame(by_slot) / past(size, 2000))]


def pooled_level(panel: Panel) -> list[Wide]:
    level = np.log(panel["var"])
    moves = [level - past(level, half_life) for half_life in (12, 500)]
    return [others(move) - move for move in moves]


def pooled_shape(panel: Panel) -> list[Wide]:
    shape = np.log(panel["var"] / panel["scale"])
    return [others(shape) - shape]


def ticks_within(panel: Panel) -> list[Wide]:
    """From OHLC bars these are empty."""
    sizes = [np.sqrt(panel[name]) / panel["scale"] for name in ("mrv", "mnrv")]
    return [surprise(size, half_life) for size in sizes for half_life in (1, 12)]


def whole_ticks(panel: Panel) -> Wide:
    """The one try that `desk` keeps. The replays have it off, or every other try would undo it."""

    def follow(loss: pd.Series) -> pd.Series:
        state, var = ticks.start(np.empty(0)), panel["var"].loc[loss.index, loss.name].to_numpy(copy=True)
        for t, each in enumerate(loss):
            ticks.adjust(state, var[t : t + 1], np.zeros(1))
            ticks.learn(state, each)
        return pd.Series(var, loss.index)

    return pd.DataFrame({name: follow(loss.dropna()) for name, loss in panel["loss"].items()}, panel.index)


def online_mix(panel: Panel) -> Wide:
    """`desk` and `gpd`, with exponential weights by their recent pinball losses."""
    ours, theirs = (pinball(panel, panel[name]) for name in ("var", "gpd"))
    weight = expit(30.0 * past(ours - theirs, 1000) / past(ours, 1000))
    return (panel["var"] + weight * (panel["gpd"] - panel["var"])).fillna(panel["var"])


INPUTS: dict[str, Callable[[Panel], list[Wide]]] = {
    "The market's last bars": last_bars,
    "The peers' last bars": peers_last_bars,
    "A pooled time-of-day profile": pooled_profile,
    "A pooled level of VaR": pooled_level,
    "A pooled tail shape": pooled_shape,
    "The ticks within the bar": ticks_within,
}
RULES = {"An online mix with gpd": online_mix, "Whole ticks": whole_ticks}


def scored(panel: Panel) -> Wide:
    return (panel["loss"].notna().cumsum() > UNSCORED_BARS) & panel["loss"].notna() & panel["var"].notna()


def pinball(panel: Panel, var: Wide) -> Wide:
    return pd.DataFrame(quantile_score(panel["loss"].to_numpy(), var.to_numpy(), LEVEL), var.index, var.columns)


def change(panel: Panel, var: Wide) -> float:
    new, old = (pinball(panel, each).where(scored(panel)).mean() for each in (var, panel["var"]))
    return 100.0 * float((new / old).mean() - 1.0)


def tune(markets: list[tuple[Panel, Floats]]) -> Floats:
    """The slopes with the least smoothed pinball loss. Markets weigh alike, and so do the symbols of each."""
    parts = []
    for panel, inputs in markets:
        rows = scored(panel).to_numpy()
        weight = panel["var"] / ((1 - LEVEL) * pinball(panel, panel["var"]).where(rows).sum() * rows.shape[1])
        parts.append((inputs[rows], (panel["loss"] / panel["var"]).to_numpy()[rows], weight.to_numpy()[rows]))
    x, loss, weight = map(np.concatenate, zip(*parts, strict=True))

    def objective(slopes: Floats) -> tuple[float, Floats]:
        var = np.exp(x @ slopes)
        excess = (loss - var) / SMOOTHING
        value = weight @ ((1 - LEVEL) * var + SMOOTHING * np.logaddexp(0.0, excess))
        gradient = (weight * var * (1 - LEVEL - expit(excess))) @ x
        return value + RIDGE * slopes @ slopes, gradient + 2 * RIDGE * slopes

    return minimize(objective, np.zeros(x.shape[1]), jac=True, method="L-BFGS-B").x


def held_out(panels: dict[str, Panel], inputs: dict[str, list[Wide]]) -> dict[str, float]:
    stacked = {market: np.nan_to_num(np.stack(x, axis=-1), posinf=0.0, neginf=0.0) for market, x in inputs.items()}
    changes = {}
    for market, panel in panels.items():
        slopes = tune([(panels[other], x) for other, x in stacked.items() if other != market and x.any()])
        changes[market] = change(panel, panel["var"] * np.exp(stacked[market] @ slopes))
    return changes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the replays here, and reuse those it holds")
    out = parser.parse_args().out
    if not os.environ.get("MARKET_DATA_DIR"):
        parser.error(f"set MARKET_DATA_DIR to the folder that holds {', '.join(MARKETS)}")
    panels = {}
    with tempfile.TemporaryDirectory() as scratch:
        settings = Path(scratch) / "plain.toml"
        settings.write_text("[model.desk]\nwhole_ticks = false\n")
        flags = "--models", "desk,gpd", "--config", settings
        for market, instruments in MARKETS.items():
            folders = [(out or Path(scratch)) / f"{market}-trials-{number}" for number in range(len(instruments))]
            for instrument, folder in zip(instruments, folders, strict=True):
                if not (folder / "summary.json").exists():
                    replay(instrument, Path(os.environ["MARKET_DATA_DIR"]), "long", folder, *flags)
            panels[market] = pd.concat(map(load, folders), axis=1, sort=True)
    tries = {name: {market: make(panel) for market, panel in panels.items()} for name, make in INPUTS.items()}
    tries["All of those"] = {market: [x for each in tries.values() for x in each[market]] for market in panels}
    table = {name: held_out(panels, inputs) for name, inputs in tries.items()}
    for name, rule in RULES.items():
        table[name] = {market: change(panel, rule(panel)) for market, panel in panels.items()}
    show("Change in pinball loss, %", pd.DataFrame(table).T)


if __name__ == "__main__":
    main()
