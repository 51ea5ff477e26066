"""Repeats chapters 2 and 3 of Cattivelli's thesis: the Monte Carlo of section 2.5, and the European indices.

python -m scripts.validation.spillover [--only monte-carlo|networks|rolling|baskets] [--replications N]
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from estimators.arrays import Floats
from estimators.backtests.comparison import diebold_mariano
from estimators.spillover import MODELS, Panel, spillover_model
from estimators.spillover.profile import daily_profile
from estimators.spillover.realised import realised_kernel
from estimators.spillover.recursion import drive
from estimators.spillover.rolling import rolling_losses

ROWS, BURN_IN = 736, 200

# A is the thesis's (Tables 2.1 and 2.3). It prints no B, only that the sparse one has ten links, so B is the diagonal
# and the ten largest links of its estimate for 2010-2012 (Table 3.1).
B_DIAGONAL = np.diag([0.630, 0.622, 0.694, 0.701, 0.562, 0.636, 0.560])
B_LINKS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, -0.059, 0, 0],
        [0, 0, 0, 0, -0.053, 0, -0.056],
        [0, 0, 0, 0, 0, 0, -0.079],
        [0, -0.091, 0, 0, 0, 0, 0.104],
        [0, 0.090, 0, 0, -0.114, 0, 0],
        [0, 0.031, 0, 0, -0.030, 0, 0],
    ]
)
A_SPARSE = np.array(
    [
        [0.107, 0, 0, 0, 0, 0, 0.107],
        [0, 0.128, 0, 0, 0.178, 0, 0],
        [0, 0, 0.184, 0, 0, 0, -0.046],
        [0.081, 0, 0, 0.196, 0, 0, 0],
        [0, -0.023, 0, 0, 0.226, -0.011, 0],
        [0, 0, 0.071, 0, -0.063, 0.303, 0.023],
        [0, 0.022, 0, 0.202, 0, 0, 0.123],
    ]
)
DIAGONAL = np.hstack((np.diag([0.258, 0.278, 0.244, 0.291, 0.253, 0.245, 0.264]), B_DIAGONAL))
SPARSE = np.hstack((A_SPARSE, B_DIAGONAL + B_LINKS))

# Nor does it print V. These are the means over the six indices of our own estimate for 2010-2012.
DEVIATION, CORRELATION = 0.41, 0.73

CASES = {  # A and B, whether the errors are Gamma, the rows, and how many of them are held out
    "diagonal": (DIAGONAL, False, ROWS, 136),
    "diagonal-gamma": (DIAGONAL, True, ROWS, 136),
    "sparse": (SPARSE, False, ROWS, 136),
    "sparse-gamma": (SPARSE, True, ROWS, 136),
    "sparse-1500": (SPARSE, False, 1500, 200),
    "sparse-1500-gamma": (SPARSE, True, 1500, 200),
    "sparse-b-doubled": (np.hstack((A_SPARSE, B_DIAGONAL + 2 * B_LINKS)), False, ROWS, 136),
}
SEARCHES = ["thesis", "network", "forecast", "gts"]

BASKETS = {
    "us-panel": ("AMD INTC ORCL META AMZN", "CVX COST NFLX TSLA QQQ", "COIN LULU MELI SQQQ"),
    "crypto": ("LINKUSDT LTCUSDT MATICUSDT SOLUSDT",),
}


def draw(theta: Floats, rng: np.random.Generator, gamma: bool = False, rows: int = ROWS) -> Panel:
    """With log-normal errors, or Gamma errors of the same variance under a t copula of 8 degrees of freedom."""
    n = len(theta)
    normal = rng.multivariate_normal(np.zeros(n), CORRELATION + (1 - CORRELATION) * np.eye(n), BURN_IN + rows)
    if gamma:
        variance = np.expm1(DEVIATION**2)
        uniform = stats.t.cdf(normal / np.sqrt(rng.chisquare(8, (len(normal), 1)) / 8), 8)
        errors = stats.gamma.ppf(uniform, 1 / variance, scale=variance)
    else:
        errors = np.exp(DEVIATION * normal - 0.5 * DEVIATION**2)
    return Panel(tuple(f"S{i}" for i in range(n)), drive(theta, errors)[BURN_IN:])


def estimate(name: str, panel: Panel, **options: object) -> Floats:
    """A and B in the panel's own units."""
    fit = spillover_model(name, **options).fit(panel)
    return fit.theta * np.tile(fit.level[:, None] / fit.level, 2)


def monte_carlo(replications: int, cases: list[str], searches: list[str]) -> None:
    """Tables 2.1 to 2.5. Every search meets the same samples."""
    _row("Case", "Search", "Samples", "True zeros", "False zeros", "In A", "In B", "RMSE gain in A", "MLE's RMSE")
    in_a = np.arange(14) < 7
    for case in cases:
        theta, gamma, rows, held_out = CASES[case]
        rng = np.random.default_rng(2025)
        panels = [draw(theta, rng, gamma, rows) for _ in range(replications)]
        full_error = _rmse(np.array([estimate("vmem_full", panel) for panel in panels]), theta)[:, in_a]
        for search in searches:
            name, options = (
                ("vmem_gts", {}) if search == "gts" else ("vmem", {"rule": search, "holdout": held_out / rows})
            )
            found, real = np.array([estimate(name, panel, **options) for panel in panels]), theta != 0
            zeros = (_share(found[:, where] == 0) for where in (~real, real, real & in_a, real & ~in_a))
            gain = 1 - _rmse(found, theta)[:, in_a] / full_error
            _row(case, search, str(replications), *zeros, f"{gain.mean():.1%}", f"{full_error.mean():.3f}")


def networks(europe: pd.DataFrame) -> None:
    for first, last in (("2010", "2012"), ("2013", "2015")):
        period = europe.loc[first:last]
        for name, options in (("vmem", {}), ("vmem", {"rule": "thesis"}), ("vmem_trend", {}), ("vmem_gts", {})):
            fit = spillover_model(name, **options).fit(Panel(tuple(period), period.to_numpy()))
            network, statistics = fit.network(), fit.diagnostics.statistics
            print(f"\n{name} {options}, {first}-{last}: {len(period)} days, {len(network.links)} links")
            weights = {(link.target, link.source): f"{link.weight:.3f}" for link in network.links}
            _row("To \\ from", *period, "Receiving", "Ljung-Box p")
            for target, received in zip(period, network.receiving, strict=True):
                cells = (weights.get((target, source), "") for source in period)
                _row(target, *cells, f"{received:.2f}", f"{statistics[f'ljung_box_p[{target}]']:.2f}")
            _row("Sending", *(f"{sent:.2f}" for sent in network.sending), "", "")


def rolling(europe: pd.DataFrame, refit_every: int) -> None:
    panel = Panel(tuple(europe), europe.to_numpy())
    print(f"\n{europe.index[ROWS]:%F} to {europe.index[-1]:%F}, with a refit every {refit_every} days")
    print("| Model | Absolute | p | Squared | p | QLIKE | p |")
    runs = {}
    models = {name: spillover_model(name) for name in MODELS}
    models |= {f"rule={rule}": spillover_model("vmem", rule=rule) for rule in ("network", "thesis")}
    for name, model in models.items():
        run = runs[name] = rolling_losses(model, panel, ROWS, refit_every)
        cells = []
        for loss, digits in (("absolute", 3), ("squared", 2), ("qlike", 4)):
            ours, lasso = getattr(run, loss), getattr(runs["vmem"], loss)
            verdict = diebold_mariano(np.nansum(lasso, axis=1), np.nansum(ours, axis=1))
            cells += [f"{np.nanmean(ours):.{digits}f}", f"{verdict.p_value:.3f}" if verdict else ""]
        _row(f"`{name}`", *cells)


def baskets(data: Path, europe: pd.DataFrame) -> None:
    """`vmem` against `mem` on other windows and markets."""
    _row("Basket", "Interval", "Window", "Refit every", "Forecasts", "QLIKE over `mem`'s", "p")
    for window in (250, 500, 1000, 1500):
        _against_mem("European indices", "day", europe, window, 66)
    for market, lists in BASKETS.items():
        for members in lists:
            files = {member: data / market / f"{member}.bars.parquet" for member in members.split()}
            daily, by_bar = _volatilities({member: pd.read_parquet(file) for member, file in files.items()})
            _against_mem(members, "day", daily, 120, 11)
            _against_mem(members, "bar", by_bar, 1500, len(by_bar) // 50)


def _volatilities(bars: dict[str, pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each day's realised kernel, and each bar's range over the time-of-day profile of the first 1,500."""
    table = pd.concat({member: own.set_index("ts") for member, own in bars.items()}, axis=1, join="inner")
    opens, highs, lows, closes = (np.log(table.xs(name, axis=1, level=1)) for name in ("open", "high", "low", "close"))
    days, ranges = table.index.date, highs - lows
    slots = ranges.groupby(days).cumcount().to_numpy()
    profile = daily_profile(ranges.to_numpy()[:1500], slots[:1500])
    daily = (closes - opens).groupby(days).agg(lambda returns: realised_kernel(returns.to_numpy()))
    return daily, ranges / profile[np.minimum(slots, len(profile) - 1)]


def _against_mem(name: str, interval: str, table: pd.DataFrame, window: int, refit_every: int) -> None:
    panel = Panel(tuple(table), table.to_numpy())
    runs = (rolling_losses(spillover_model(model), panel, window, refit_every) for model in ("vmem", "mem"))
    ours, theirs = (np.nansum(run.qlike, axis=1) for run in runs)
    verdict = diebold_mariano(ours, theirs)
    figures = f"{ours.sum() / theirs.sum():.4f}", f"{verdict.p_value:.2f}" if verdict else ""
    _row(name, interval, *(f"{count:,}" for count in (window, refit_every, len(ours))), *figures)


def _rmse(found: Floats, theta: Floats) -> Floats:
    return np.sqrt(np.square(found - theta).mean(axis=0))


def _share(zeros: Floats) -> str:
    """With its Monte Carlo standard error."""
    return f"{zeros.mean():.1%} ± {100 * stats.sem(zeros.mean(axis=1)):.1f}"


def _row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    parts = ["monte-carlo", "networks", "rolling", "baskets"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--replications", type=int, default=500, help="as in the thesis")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--searches", nargs="+", choices=SEARCHES, default=SEARCHES)
    parser.add_argument("--refit-every", type=int, default=66, help="days; the thesis has 22")
    arguments = parser.parse_args()
    parts = [arguments.only] if arguments.only else parts
    if "monte-carlo" in parts:
        monte_carlo(arguments.replications, arguments.cases, arguments.searches)
    if parts == ["monte-carlo"]:
        return
    if "MARKET_DATA_DIR" not in os.environ:
        parser.error("set MARKET_DATA_DIR to the folder that holds daily/europe-volatility.csv")
    data = Path(os.environ["MARKET_DATA_DIR"])
    europe = pd.read_csv(data / "daily/europe-volatility.csv", index_col=0, parse_dates=True)
    if "networks" in parts:
        networks(europe)
    if "rolling" in parts:
        rolling(europe, arguments.refit_every)
    if "baskets" in parts:
        baskets(data, europe)


if __name__ == "__main__":
    main()
