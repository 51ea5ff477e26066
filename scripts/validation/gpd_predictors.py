"""Tables 5 and 6 of Hambuckers, Sun and Trapin: which predictors does the two-step estimator keep, across stocks?

MARKET_DATA_DIR=... python -m scripts.validation.gpd_predictors [MARKET...] [--out DIR]
"""

from dataclasses import replace

import pandas as pd

from estimators.tail import Series
from estimators.tail.gpd.dynamic import DynamicGpd
from operators.features.predictors import NAMES
from scripts.validation.gpd import PAPERS_MODEL
from scripts.validation.gpd_markets import market_parser, replays

IN_SAMPLE = 0.9
MODELS = {"the paper's model": PAPERS_MODEL, "the default": DynamicGpd()}


def in_sample(bars: pd.DataFrame) -> Series:
    """The first nine tenths of one symbol's bars that have a loss and a threshold."""
    bars = bars.dropna(subset=["loss", "threshold"])
    series = Series.of(bars.loss, bars[list(NAMES)], NAMES)
    series = replace(series, threshold=bars.threshold.to_numpy(copy=True), span=bars.span.to_numpy(copy=True))
    return series[: int(IN_SAMPLE * len(series))]


def describe(coefficients: pd.DataFrame) -> None:
    """It has a row for each stock, and NaN where the fit dropped a coefficient."""
    print(f"ρ is kept in {coefficients.filter(['persistence']).count().sum()}")
    for part in ("shape", "scale"):
        slopes = coefficients.filter(like=f"{part}:").rename(columns=lambda label: label.partition(":")[2])
        kept, sizes = slopes.count().sort_values(ascending=False, kind="stable"), slopes.count(axis=1)
        print(
            f"The {part} keeps {sizes.mean():.1f} on average, from {sizes.min()} to {sizes.max()}. Stocks (positive):"
        )
        print("  " + ", ".join(f"{name} {count} ({(slopes[name] > 0).sum()})" for name, count in kept.items()))


def main() -> None:
    args = market_parser(__doc__).parse_args()
    for market, folder in replays(args.markets or ["us", "brazil", "uae"], args.out, models=["historical"]):
        stocks = [
            in_sample(own) for _, own in pd.read_parquet(folder / "bars.parquet").groupby("symbol", observed=True)
        ]
        for name, model in MODELS.items():
            sizes = f"{min(map(len, stocks)):,} to {max(map(len, stocks)):,} bars"
            print(f"\n{market}, {len(stocks)} stocks of {sizes}, {name}", flush=True)
            describe(pd.DataFrame([model.fit(series).diagnostics.coefficients for series in stocks]))


if __name__ == "__main__":
    main()
