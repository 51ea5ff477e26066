"""Table 1 and the two backtests of James, Leung, Leung and Prokhorov, and covariate selection on simulated data.

MARKET_DATA_DIR=... python -m scripts.validation.garch_evt --refit-every 10 --models garch_evt gjr_t
"""

import argparse
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from estimators.arrays import Floats
from estimators.backtests.battery import Forecasts, run_battery
from estimators.backtests.overlap import over_offsets
from estimators.backtests.shortfall import kratz, kratz_levels
from estimators.backtests.verdict import Verdict
from estimators.backtests.walk import Scaling, Walk, walk_forward
from estimators.tail import Series, tail_model
from estimators.tail.garch.filter import Garch

COVARIATES = ["vix", "ted", "epu"]
VAR_LEVELS, ES_LEVELS = (0.975, 0.99, 0.995), (0.975, 0.99)
LEVELS = tuple(sorted({level for first in ES_LEVELS for level in kratz_levels(first)}))
VAR_TESTS = {
    1: ("kupiec", "too_many_breaches", "independence", "conditional_coverage", "dynamic_quantile"),
    10: ("kupiec", "too_many_breaches"),
}
"""By horizon, as in the paper."""
SIMULATED = ("garch_evt", "mcneil_frey", "gjr_t")
MODELS = {
    "garch_evt": tail_model("garch_evt"),
    **{f"garch_evt:{rule}": tail_model("garch_evt", validation=rule) for rule in ("uniformity", "likelihood")},
    **{
        name: tail_model(name)
        for name in ("garch_evt_unpenalised", "mcneil_frey", "hawkes_pot", "caviar", "care", "gjr_t", "historical")
    },
}


class Backtest(NamedTuple):
    name: str
    window: int
    last_day: str


class Outcome(NamedTuple):
    """How one model did on one stock. Rejections are at 5%, summed over the tests and levels."""

    breach_percent: float
    var_rejections: int
    var_score: float
    es_rejections: int
    es_score: float


BACKTESTS = (Backtest("Normal", 2000, "2019-11-29"), Backtest("Crisis", 1000, "2011-12-31"))


def stocks(table: pd.DataFrame) -> list[Series]:
    """Daily losses in per cent, each beside that day's covariates."""
    x = table[COVARIATES].ffill()[1:]
    losses = -100 * np.diff(np.log(table.drop(columns=COVARIATES).to_numpy()), axis=0)
    return [Series.of(loss, x, COVARIATES) for loss in losses.T]


def by_root(daily: Forecasts, horizon: int) -> Forecasts:
    """Scaling the daily forecasts saves walking through the refits again."""
    loss, root = sliding_window_view(daily.loss, horizon).sum(axis=1), math.sqrt(horizon)
    return Forecasts(LEVELS, loss, root * daily.var[: len(loss)], root * daily.es[: len(loss)], horizon=horizon)


def judge(made: Forecasts) -> Outcome:
    loss, horizon = made.loss, made.horizon

    def at(levels: tuple[float, ...]) -> Forecasts:
        columns = [LEVELS.index(level) for level in levels]
        return Forecasts(levels, loss, made.var[:, columns], made.es[:, columns], horizon=horizon)

    def multinomial(own: Forecasts) -> Verdict | None:
        return over_offsets(lambda rows: kratz(loss[rows], own.var[rows], own.levels), horizon)

    results = {result.level: result for result in run_battery(at(VAR_LEVELS)).levels}
    var_tests = [results[level].tests[name] for level in VAR_LEVELS for name in VAR_TESTS[horizon]]
    es_tests = [results[level].tests[name] for level in ES_LEVELS for name in ("mcneil_frey", "acerbi_szekely")]
    es_tests += [multinomial(at(kratz_levels(level))) for level in ES_LEVELS]
    var, es = results[0.99], results[0.975]
    scores = var.quantile_score, es.joint_score or math.nan
    return Outcome(100 * var.breach_rate, _rejections(var_tests), scores[0], _rejections(es_tests), scores[1])


def _rejections(verdicts: Iterable[Verdict | None]) -> int:
    return sum(verdict is not None and verdict.rejects for verdict in verdicts)


def run_indices(table: pd.DataFrame) -> None:
    print("\nThe top tenth of the whole sample\n")
    _header("Stock", "Hill, GJR residuals", "θ, losses", "θ, GARCH residuals", "θ, GJR residuals")
    for name, series in zip(table.columns.drop(COVARIATES), stocks(table), strict=True):
        plain, gjr = (MODELS[model].fit(series).diagnostics.statistics for model in ("mcneil_frey", "garch_evt"))
        clusters = gjr["loss_extremal_index"], plain["residual_extremal_index"], gjr["residual_extremal_index"]
        print("| {} | {:.2f} | {:.2f} | {:.2f} | {:.2f} |".format(name, gjr["residual_hill_index"], *clusters))


def run_backtest(table: pd.DataFrame, backtest: Backtest, names: Sequence[str], refit_every: int, paths: bool) -> None:
    sample, window = stocks(table.loc[: backtest.last_day]), backtest.window

    def walk(name: str, horizon: int = 1, scaling: Scaling = "root") -> list[Walk]:
        return [
            walk_forward(MODELS[name], each, LEVELS, window, window, refit_every, horizon, scaling) for each in sample
        ]

    def show(name: str, by_stock: Sequence[Forecasts]) -> None:
        mean = np.mean([judge(made) for made in by_stock], axis=0)
        row = "| {} | {} | {:.2f}% | {:.2f} | {:.3f} | {:.2f} | {:.3f} |"
        print(row.format(name, by_stock[0].horizon, *mean), flush=True)

    print(f"\n{backtest.name} backtest, refitted every {refit_every} days, mean over {len(sample)} stocks\n")
    _header("Model", "Days", "99% breaches", "VaR rejections", "99% VaR score", "ES rejections", "97.5% ES score")
    walks = {}
    for name in names:
        walks[name] = walk(name)
        for horizon in VAR_TESTS:
            show(name, [by_root(each.forecasts, horizon) for each in walks[name]])
        if paths and name in SIMULATED:
            show(f"{name}, simulated", [each.forecasts for each in walk(name, 10, "simulated")])
    print()
    for name, by_stock in walks.items():
        _describe_fits(name, by_stock)


def _describe_fits(name: str, walks: Sequence[Walk]) -> None:
    sizes = np.array([len(fit.selected) for walk in walks for fit in walk.fits.values()])
    if sizes.any():
        print(f"{name}: {sizes.mean():.2f} covariates on average, and none in {np.mean(sizes == 0):.0%} of fits")
    if declined := sum(len(walk.declined) for walk in walks):
        print(f"{name}: {declined} refits declined")


def simulate(bars: int, covariates: int, slopes: Sequence[float], rng: np.random.Generator) -> Series:
    """GJR-GARCH losses with a Pareto top tenth, whose log scale has `slopes` on the first correlated covariates."""
    x = (rng.standard_normal((bars, covariates)) + 0.7 * rng.standard_normal((bars, 1))) / math.hypot(1.0, 0.7)
    scales = 0.45 * np.exp(np.roll(x[:, : len(slopes)] @ np.array(slopes, float), 1))
    survivals = 1.0 - rng.random(bars)
    tail = ndtri(0.9) + scales * ((survivals / 0.1) ** -0.1 - 1.0) / 0.1
    shocks = np.where(survivals < 0.1, tail, -ndtri(survivals))
    return Series.of(Garch(0.0, -5e-2, 4e-8, 0.03, 0.08, 0.88, 1e-6).simulate(shocks), x)


def run_selection(replications: int) -> None:
    print(f"\nSimulated: 2,000 bars and 24 covariates, {replications} replications\n")
    _header("True slopes", "Model", "True ones kept", "Others kept", "Error of the slopes")
    for slopes in ((), (0.3, -0.3), (0.6, -0.6)):
        truth = np.pad(np.array(slopes, float), (0, 24 - len(slopes)))
        samples = [simulate(2000, 24, slopes, np.random.default_rng(seed)) for seed in range(replications)]
        for name in (name for name in MODELS if name.startswith("garch_evt")):
            found = np.array([_slopes(name, series) for series in samples])
            kept, error = (found != 0.0).mean(axis=0), np.linalg.norm(found - truth, axis=1).mean()
            true, others = kept[: len(slopes)].sum(), kept[len(slopes) :].sum()
            print(f"| {slopes or 'none'} | {name} | {true:.2f} | {others:.2f} | {error:.3f} |", flush=True)


def _slopes(model: str, series: Series) -> Floats:
    coefficients = MODELS[model].fit(series).diagnostics.coefficients
    return np.array([coefficients.get(f"log_scale:{name}", 0.0) for name in series.names])


def _header(*names: str) -> None:
    print("| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refit-every", type=int, default=10, metavar="DAYS", help="the paper refits every day")
    parser.add_argument("--models", nargs="*", choices=MODELS, default=list(MODELS), help="to backtest")
    parser.add_argument("--no-paths", action="store_true", help="skip the simulated ten-day forecasts")
    parser.add_argument("--replications", type=int, default=100, help="of the simulation; 0 skips it")
    arguments = parser.parse_args()
    if not os.environ.get("MARKET_DATA_DIR"):
        parser.error("set MARKET_DATA_DIR to the folder that holds daily/us-stocks.csv")
    table = pd.read_csv(Path(os.environ["MARKET_DATA_DIR"]) / "daily" / "us-stocks.csv", index_col="date")
    run_indices(table)
    for backtest in BACKTESTS:
        run_backtest(table, backtest, arguments.models, arguments.refit_every, not arguments.no_paths)
    if arguments.replications > 0:
        run_selection(arguments.replications)


if __name__ == "__main__":
    main()
