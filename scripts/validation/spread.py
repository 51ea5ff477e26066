"""Cattivelli's Monte Carlo of SHARP (Table 1.C.1), and the spread models on real quotes (Tables 1.6 and 1.10).

python -m scripts.validation.spread --replications 2000

The real quotes are read from MARKET_DATA_DIR, and go through `tailwatch replay`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import circulant

from estimators.backtests.comparison import diebold_mariano
from estimators.diagnostics import Diagnostics
from estimators.spread import MODELS, SpreadSeries, spread_model
from estimators.spread.evaluation import losses
from estimators.spread.execution import Saving, execution_saving
from estimators.spread.sharp import SharpFit

# The true value, the relative bias and the relative standard deviation.
TABLE_1C1 = {
    "α short": (0.120, -0.001, 0.146),
    "α medium": (0.305, 0.004, 0.138),
    "α long": (0.318, -0.051, 0.185),
    "m": (9, -0.004, 0.098),
    "ℓ": (60, 0.039, 0.240),
}
DAYS, SLOTS, MINUTE = 10, 390, 60_000_000_000

NEW_YORK, DUBAI = ("--calendar", "XNYS"), ("--hours", "10:00-14:45", "--timezone", "Asia/Dubai")
INSTRUMENTS = {
    "us/IBM": NEW_YORK,
    "uae/ADIB": DUBAI,
    "uae/FAB": DUBAI,
    "uae/PARKIN": DUBAI,
    "uae/TALABAT": DUBAI,
    "silver/XAGUSD": ("--calendar", "24/5"),
}


def line(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    line(*columns)
    print("|---" * len(columns) + "|")


def implied_profile() -> np.ndarray:
    """The thesis prints no profile. This is the mean by slot of the LMACP that it fits to the same ten days."""
    time = np.arange(1, SLOTS + 1) / SLOTS
    waves = np.array([wave(2 * np.pi * order * time) for wave in (np.cos, np.sin) for order in (1, 2)])
    shape = np.exp(-1.2285 * time + np.array([-0.0235, -0.0268, -0.3002, -0.1111]) @ waves)
    omega, phi, beta, d = 5.133, 0.420, 0.530, 0.450
    # Means repeat daily, so in (1.9) a lag is a rotation of the day.
    lag, lags = np.roll(np.eye(SLOTS), 1, axis=0), np.arange(1, 251)
    fractional = circulant(np.pad(np.cumprod((lags - 1 - d) / lags), (1, SLOTS - 251)))
    feedback = (phi - beta) * lag - fractional + phi * lag @ fractional
    return shape * np.linalg.solve(np.eye(SLOTS) - beta * lag - feedback * shape, np.full(SLOTS, omega))


def monte_carlo(replications: int) -> None:
    truth = SharpFit(implied_profile(), Diagnostics(0, {}), (0.120, 0.305, 0.318), (9, 60))
    like = SpreadSeries.of(1, np.repeat(np.arange(DAYS), SLOTS), np.tile(np.arange(SLOTS), DAYS), MINUTE)

    # A span of 1 is the profile of eq. (1.18). The thesis smooths it only in its empirical work.
    models = [
        spread_model("sharp", lags=lags, span=span) for lags, span in (("estimate", 1), ((9, 60), 1), ((9, 60), 41))
    ]
    free, fixed, errors, smoothed, profiles = [], [], [], [], []
    for seed in range(replications):
        series = truth.simulate(like, np.random.default_rng(seed))
        estimated, known, smooth = (model.fit(series) for model in models)
        free.append([*estimated.alpha, *estimated.lags])
        fixed.append(known.alpha)
        errors.append(list(known.diagnostics.standard_errors.values()))
        smoothed.append(smooth.alpha)
        profiles.append(known.profile / truth.profile)

    columns = ("", "True", "Mean", "Relative bias", "Thesis", "Relative s.d.", "Thesis")
    heading(f"Table 1.C.1: {replications} simulated samples, lags estimated", *columns)
    for (name, (true, bias, deviation)), found in zip(TABLE_1C1.items(), np.transpose(free), strict=True):
        mean = found.mean()
        line(name, true, f"{mean:.3f}", f"{mean / true - 1:.3f}", bias, f"{found.std() / true:.3f}", deviation)
    line("φ", "", "", f"{np.mean(profiles) - 1:.3f}", 0.0058, f"{np.std(profiles, axis=0).mean():.3f}", 0.0851)
    heading("The same samples, lags known", "", "Mean", "S.d.", "Mean standard error", "Mean, profile smoothed")
    figures = np.array([np.mean(fixed, 0), np.std(fixed, 0), np.mean(errors, 0), np.mean(smoothed, 0)])
    for name, own in zip(TABLE_1C1, figures.T, strict=False):
        line(name, *(f"{figure:.3f}" for figure in own))


def replay(data: Path, instrument: str, skip_days: int, *flags: str) -> dict[str, pd.DataFrame]:
    """Each model's rows after the first days, which are only fitted."""
    with tempfile.TemporaryDirectory() as out:
        command = [Path(sys.executable).with_name("tailwatch"), "replay", data / f"{instrument}.quotes.parquet"]
        subprocess.run(
            [*command, "--out", out, "--models", "historical", *flags], check=True, stdout=subprocess.DEVNULL
        )
        columns = ["model", "forecast", "actual", "action", "day", "slot", "bid", "ask"]
        rows = pd.read_parquet(Path(out) / "spread.parquet", columns=columns, dtype_backend="pyarrow")
    rows["trade"] = (rows.pop("action") == "trade").fillna(False)
    rows["day"] = rows["day"].rank(method="dense")
    rows = rows[rows["day"] > skip_days]
    return {str(model): own.drop(columns="model").astype(float) for model, own in rows.groupby("model")}


def squared_errors(rows: pd.DataFrame) -> np.ndarray:
    return ((rows["forecast"] - rows["actual"]) ** 2).to_numpy()


def saving(rows: pd.DataFrame, against: pd.DataFrame | None = None) -> Saving:
    day, slot, bid, ask, trade = rows[["day", "slot", "bid", "ask", "trade"]].to_numpy().T
    return execution_saving(
        day, slot, bid, ask, trade > 0, None if against is None else against["trade"].to_numpy() > 0
    )


def family(models: dict[str, pd.DataFrame]) -> None:
    columns = ("Model", "MSE", "Over the random walk's", "MrAE", "Diebold-Mariano against `sharp`", "Saving, %")
    heading("IBM's last two days, each from the three before", *columns)
    sharp, walk = squared_errors(models["sharp"]), squared_errors(models["random_walk"]).mean()
    for name in MODELS:
        rows = models[name]
        mse, mrae, _ = losses(rows["forecast"].to_numpy(), rows["actual"].to_numpy())
        test = diebold_mariano(squared_errors(rows), sharp)
        verdict = f"{test.statistic:.1f} (p = {test.p_value:.2f})" if test and name != "sharp" else ""
        line(f"`{name}`", f"{mse:.3f}", f"{mse / walk:.3f}", f"{mrae:.3f}", verdict, f"{100 * saving(rows).mean:.1f}")
    heading(
        "Table 1.10: `sharp`'s saving on IBM, in % of the spread", "Against", "Buy", "Sell", "Mean (s.e.)", "Thesis"
    )
    for name, thesis in (("random timing", "11.76, 12.93"), ("seasonal", "0.88, 1.00"), ("sacp", "0.40, 0.64")):
        buy, sell, mean, error, _ = 100 * np.array(saving(models["sharp"], models.get(name)))
        line(name, f"{buy:.2f}", f"{sell:.2f}", f"{mean:.2f} ({error:.2f})", thesis)


def headline(data: Path) -> None:
    columns = ("", "Samples", "MSE of `random_walk`", "`sharp` over it", "`desk` over it", "`desk` over the better")
    heading("Default settings, from the second day", *columns, "`desk`'s saving, %")
    ratios = []
    for instrument, flags in INSTRUMENTS.items():
        models = replay(data, instrument, 1, *flags)
        errors = np.array([squared_errors(models[name]) for name in ("random_walk", "sharp", "desk")])
        errors = errors[:, ~np.isnan(errors).any(axis=0)]
        walk, sharp, desk = errors.mean(axis=1)
        ratios.append((sharp / walk, desk / walk))
        shares = (f"{share:.3f}" for share in (*ratios[-1], desk / min(walk, sharp)))
        saved = f"{100 * saving(models['desk']).mean:.1f}"
        line(Path(instrument).name, f"{errors.shape[1]:,}", f"{walk:.4f}", *shares, saved)
    line("Mean", "", "", *(f"{ratio:.3f}" for ratio in np.mean(ratios, axis=0)), "", "")


def real_quotes(data: Path) -> None:
    everything = (*NEW_YORK, "--spread-days", "3", "--spread-models", ",".join(MODELS))
    family(replay(data, "us/IBM", 3, *everything))
    headline(data)
    heading("BAC, whose spread is nearly always one tick, from the second day", "Model", "Forecasts", "MSE")
    for name, rows in replay(data, "us/BAC", 1, *everything).items():
        mse, _, samples = losses(rows["forecast"].to_numpy(), rows["actual"].to_numpy())
        line(f"`{name}`", samples, f"{mse:.2g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replications", type=int, default=2000, help="0 skips the Monte Carlo")
    replications = parser.parse_args().replications
    if replications:
        monte_carlo(replications)
    if folder := os.environ.get("MARKET_DATA_DIR"):
        real_quotes(Path(folder))
    else:
        print("\nSet MARKET_DATA_DIR to run the models on real quotes.")


if __name__ == "__main__":
    main()
