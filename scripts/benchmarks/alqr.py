"""The quantile solver against scikit-learn, and the regression models of the tail, on simulated data."""

import time

import numpy as np
from sklearn.linear_model import QuantileRegressor

from estimators.arrays import Floats
from estimators.solvers.quantile import QuantileSolver, pinball
from estimators.solvers.selection import penalty_grid
from estimators.tail import Series, tail_model
from scripts.benchmarks.measure import Row, cpu_seconds, live_step, show

LEVEL = 0.95


def run() -> list[Row]:
    series = _bars(10_000, 42)
    return [*_path(5_000, 30, 30), *(row for name in ("alqr", "caviar", "care") for row in _model(name, series))]


def _path(rows: int, columns: int, count: int) -> list[Row]:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, columns)) + 0.5 * rng.standard_normal((rows, 1))
    y = x[:, :5] @ (1.0, -0.5, 0.3, 0.2, 0.1) + rng.standard_t(4, rows)
    penalties = penalty_grid(QuantileSolver(x, y, LEVEL).largest_penalty(np.ones(columns)), count, 1e-3)

    def path() -> list[tuple[float, Floats]]:
        solver = QuantileSolver(x, y, LEVEL)
        return [solver.solve(penalty)[:2] for penalty in penalties]

    def objectives(lines: list[tuple[float, Floats]]) -> Floats:
        losses = [pinball(y - intercept - x @ slopes, LEVEL) for intercept, slopes in lines]
        return losses + penalties * [np.abs(slopes).sum() for _, slopes in lines]

    ours, start = cpu_seconds(path), time.process_time()  # the peer is too slow to repeat, and compiles nothing
    fits = [QuantileRegressor(quantile=LEVEL, alpha=penalty).fit(x, y) for penalty in penalties]
    peer = time.process_time() - start
    gap = np.max(objectives(path()) / objectives([(fit.intercept_, fit.coef_) for fit in fits]) - 1.0)
    measure = f"Quantile lasso path: {count} penalties, {rows:,} × {columns}"
    return [
        Row(measure, f"{1e3 * ours:.0f} ms", f"scikit-learn {peer:.1f} s", f"{peer / ours:.0f}×"),
        Row("Its largest relative excess over scikit-learn's objective", f"{gap:.1e}"),
    ]


def _bars(bars: int, predictors: int) -> Series:
    """Losses whose volatility wanders, and predictors that each see it through noise."""
    rng = np.random.default_rng(0)
    volatility = np.exp(np.convolve(rng.normal(0.0, 0.1, bars), 0.98 ** np.arange(300))[:bars])
    x = volatility[:, None] * rng.lognormal(0.0, np.linspace(0.3, 2.0, predictors), (bars, predictors))
    return Series.of(1e-3 * volatility * rng.standard_t(4, bars), x)


def _model(name: str, series: Series) -> list[Row]:
    model = tail_model(name)
    return [
        Row(f"`{name}` fit: {len(series):,} bars, four levels", f"{cpu_seconds(lambda: model.fit(series)):.2f} s"),
        live_step(f"`{name}`", model.fit(series), series),
    ]


if __name__ == "__main__":
    show(run())
