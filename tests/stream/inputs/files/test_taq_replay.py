"""Five-minute prices from the raw TAQ sample, against those from the file that R's highfrequency cleans it to."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from stream.commands.replay import replay
from stream.settings.sources import load_settings


def prices(file, out, **flags):
    flags |= {"calendar": "XNYS", "exchanges": ["N"], "spread_models": "none", "workers": 1}
    replay(load_settings(None, flags), [file], out, [])
    return pq.read_table(out / "bars.parquet")["price"].to_numpy()


@pytest.mark.parametrize("price", ["last", "median"])
def test_prices_agree_with_the_cleaned_file_once_trades_are_merged(price, market_data, tmp_path):
    theirs = prices(market_data / "as-saved/sampleTData.csv.gz", tmp_path / "clean", price=price)
    agreement = {}
    for merged in (None, False):
        ours = prices(market_data / "as-saved/sampleTDataRaw.csv.gz", tmp_path, price=price, merge_trades=merged)
        equal = np.abs(ours - theirs) < 1e-9
        print(f"{price}, {'by default' if merged is None else 'not merged'}: {equal.sum()} of {len(equal)} bars equal")
        agreement[merged] = equal.mean()
    assert agreement[None] >= 0.95 > agreement[False]
