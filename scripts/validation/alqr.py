"""Fan, Lee and Shin's Monte Carlo (Tables 4-6 and D.3-D.11) and their forecasts of monthly stock returns (Tables 2-3).

python -m scripts.validation.alqr --replications 1000 --correlations 0 0.1 0.5 0.9

The forecasts need daily/welch-goyal-monthly.csv under MARKET_DATA_DIR.
"""

import argparse
import os
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from estimators.solvers.quantile import pinball
from estimators.tail.quantile.alqr import Alqr, LassoQr, PlainQr
from estimators.tail.quantile.ridge import RidgeQr

QUANTILES = (0.05, 0.1, 0.5, 0.9, 0.95)
MODELS = {
    "QR": PlainQr(screen=False),
    "Lasso, BIC": LassoQr(screen=False),
    "ALQR, BIC": Alqr(screen=False),
    "Lasso, GIC": LassoQr(screen=False, criterion="gic"),
    "ALQR, GIC": Alqr(screen=False, criterion="gic"),
    "ALQR, BIC, no refit": Alqr(screen=False, refit=False),
    "Ridge, BIC": RidgeQr(screen=False),
}
APPENDIX = ("QR", "Lasso, BIC", "ALQR, BIC", "Ridge, BIC")
"""The models of Tables D.3-D.11."""
SCENARIOS = {
    1: (-0.4, 0.0, 0.0, 0.1, 0.2, -0.4, 0.1, 0.5, 0.0, 0.0, 0.0, 0.0),
    2: (-0.4, 0.0, 0.0, 0.1, 0.2, -0.4, 0.1, 0.5, 0.2, 0.15, 0.0, 0.0),
    3: (-0.4, 0.2, 0.15, 0.1, 0.2, -0.4, 0.1, 0.5, 0.2, 0.15, 0.1, -0.05),
}
PERIODS, HELD_OUT = 1000, 12

# Four stationary predictors, four cointegrated ones and four random walks, as one VAR(2).
LAG_1, LAG_2 = np.eye(12), np.zeros((12, 12))
LAG_1[:4, :4] = [[0.427, -0.059, 0, -0.017], [0, 0, 0, 0.074], [0, 0.022, 0.538, 0], [1.0, 0, 0, 0]]
LAG_2[:4, :4] = [[0.208, 0, 0, 0], [0.421, -0.089, -0.312, 0], [0.092, 0.023, 0.239, 0], [0, 0, 1.038, 0]]
LAG_1[4:8, 4:8] = [
    [0.14, 0.8495, 0.0039, -0.1545],
    [0.19, 0.8084, 0.0033, -0.0507],
    [-1.24, 1.2438, 0.9788, 0.3206],
    [0.02, -0.0205, 0.0009, 0.9835],
]


class Sample(NamedTuple):
    """Row t of `x` forecasts `y[t]`. The last `held_out` rows are forecast, and the rest are fitted."""

    x: Floats
    y: Floats
    held_out: int


class Result(NamedTuple):
    """Means over the samples, at each quantile."""

    error: Floats
    """The final prediction error (8)."""
    selected: Floats
    error_doubt: Floats
    """This and the next are the standard errors of those two."""
    selected_doubt: Floats


def simulate(scenario: int, rng: np.random.Generator, correlation: float = 0.0) -> Sample:
    """The innovations of any two persistent predictors have this `correlation`."""
    x = rng.standard_normal((PERIODS, 12))
    x[:, 4:] = x[:, 4:] @ np.linalg.cholesky(correlation + (1.0 - correlation) * np.eye(8)).T
    for t in range(2, PERIODS):
        x[t] += LAG_1 @ x[t - 1] + LAG_2 @ x[t - 2]
    return Sample(x, x @ SCENARIOS[scenario] + rng.standard_normal(PERIODS), HELD_OUT)


def rolling(table: pd.DataFrame, months: int) -> list[Sample]:
    """One window for each of the last `months`, all of the same length."""
    x, y = table.drop(columns=["date", "y"]).to_numpy()[:-1], table["y"].to_numpy()[1:]
    length = len(y) - months + 1
    return [Sample(x[first : first + length], y[first : first + length], 1) for first in range(months)]


def study(samples: Iterable[Sample], names: Iterable[str] = MODELS) -> dict[str, Result]:
    """Each named model, and the unconditional quantile."""
    found: dict[str, list[list[tuple[float, int]]]] = {name: [] for name in (*names, "Unconditional")}
    for sample in samples:
        for name, rows in found.items():
            rows.append([_score(name, sample, quantile) for quantile in QUANTILES])
    return {
        name: Result(*np.mean(rows, axis=0).T, *np.std(rows, axis=0).T / np.sqrt(len(rows)))
        for name, rows in found.items()
    }


def _score(name: str, sample: Sample, quantile: float) -> tuple[float, int]:
    x, y, held_out = sample
    if name not in MODELS:
        return pinball(y[-held_out:] - np.quantile(y[:-held_out], quantile), quantile), 0
    line = MODELS[name].regress(x[:-held_out], y[:-held_out], quantile).line
    residual = y[-held_out:] - line.intercept - x[-held_out:] @ line.slopes
    return pinball(residual, quantile), int(np.count_nonzero(line.slopes))


def show(title: str, results: dict[str, Result]) -> None:
    print(f"\n{title}\n\n| Measure | Model | " + " | ".join(f"τ = {quantile}" for quantile in QUANTILES) + " |")
    baseline, models = results["Unconditional"].error, [name for name in results if name in MODELS]
    selecting = [name for name in models if MODELS[name].SELECTS]
    rows = [("FPE", name, result.error, 4) for name, result in results.items()]
    rows += [("R²", name, 1.0 - results[name].error / baseline, 4) for name in models]
    rows += [("Selected", name, results[name].selected, 2) for name in selecting]
    if "QR" in results:
        rows += [("FPE over QR", name, results[name].error / results["QR"].error, 3) for name in models if name != "QR"]
    rows += [("Standard error of FPE", name, result.error_doubt, 4) for name, result in results.items()]
    rows += [("Standard error of selected", name, results[name].selected_doubt, 3) for name in selecting]
    for measure, name, values, digits in rows:
        print(f"| {measure} | {name} | " + " | ".join(f"{value:.{digits}f}" for value in values) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--scenarios", type=int, nargs="*", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--correlations", type=float, nargs="+", choices=(0.0, 0.1, 0.5, 0.9), default=[0.0])
    parser.add_argument("--models", nargs="+", choices=MODELS, help="default: those of the table")
    args = parser.parse_args()
    if args.replications < 1:
        parser.error("--replications must be at least 1")
    for correlation, scenario in product(args.correlations, args.scenarios):
        rngs = (np.random.default_rng([scenario, seed]) for seed in range(args.replications))
        names = args.models or (APPENDIX if correlation else MODELS)
        results = study((simulate(scenario, rng, correlation) for rng in rngs), names)
        show(f"Scenario {scenario}, ρ = {correlation:g}: simulated, {args.replications} replications", results)
    if not (folder := os.environ.get("MARKET_DATA_DIR")):
        print("\nSet MARKET_DATA_DIR to forecast the monthly stock returns too.")
        return
    table = pd.read_csv(Path(folder) / "daily" / "welch-goyal-monthly.csv")
    for months in (12, 24):
        results = study(rolling(table, months), args.models or MODELS)
        show(f"Excess stock returns (data: Amit Goyal), the last {months} months", results)


if __name__ == "__main__":
    main()
