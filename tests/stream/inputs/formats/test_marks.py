"""Closing prints and contracts reach the core from files, from Kafka and through `produce`."""

import numpy as np
import pytest

from operators.events import MarketEvent
from operators.market.ticks import CLOSING_PRINT, Symbols
from stream.inputs import Decoder, InputOptions, encode_ticks
from tests.stream.inputs.samples import T0, decode, quote, records, trade
from tests.stream.saved import clock, replay, walk


def test_marks_are_read_from_records_and_survive_being_sent_on():
    symbols = Symbols()
    decoder = Decoder(InputOptions(), symbols)
    decoder.decode(records(trade(conditions="@"), trade(contract="ESH5")))  # The scanner now knows the symbol.
    values = trade(conditions="@ 6"), trade(contract="ESH5"), trade(contract="ESM5"), quote(contract="ESM5")
    ticks = decoder.decode(records(*values)).ticks
    assert ticks["bid_size"][0] == CLOSING_PRINT
    assert ticks["ask_size"][1] != ticks["ask_size"][2] == ticks["size"][3]
    assert decoder.decode(records(*encode_ticks(ticks, symbols))).ticks.tobytes() == ticks.tobytes()


@pytest.mark.parametrize(("symbol", "marked"), [("ES.c.0", True), ("MSFT", False)])
def test_databentos_instrument_is_a_contract_only_in_a_continuous_series(symbol, marked):
    event = {"ts_event": T0, "rtype": 0, "action": "T", "price": "5.0", "size": 1, "instrument_id": 7, "symbol": symbol}
    assert ("ask_size" in decode(event, format="databento").ticks[0][3]) == marked


def test_a_roll_in_a_file(tmp_path):
    bars = walk(clock("2025-03-10", 1))
    later = bars.index >= 40
    bars.loc[later, ["open", "high", "low", "close"]] += 9
    bars.assign(Expiry=np.where(later, "2025-06-20", "2025-03-21")).to_csv(tmp_path / "es.csv")
    found = replay(tmp_path / "es.csv", calendar="XNYS")
    assert [event.event for event in found.events if type(event) is MarketEvent] == ["roll"]
    assert found.bars.loss[40] == pytest.approx(np.log(bars.open[40] / bars.close[40]))
