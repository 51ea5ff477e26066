"""The records of one Kafka partition to ticks."""

from collections.abc import Sequence
from typing import Any

from operators.market.ticks import Symbols
from stream.inputs.batch import Batch
from stream.inputs.formats.options import InputOptions
from stream.inputs.payloads.frames import Schemas
from stream.inputs.records.reader import RecordReader
from stream.inputs.rules import DecoderState, Rules


class Decoder:
    """Takes any bytes without raising, and gives the same ticks however the records are split into polls.

    `topic_kind` is "trades", "quotes" or None. After a restart, pass in the `state` that the last decoder had.
    """

    def __init__(
        self,
        options: InputOptions,
        symbols: Symbols,
        topic_kind: str | None = None,
        state: DecoderState | None = None,
        schemas: Schemas | None = None,
    ) -> None:
        self.state = state or DecoderState()
        self._reader = RecordReader(options, symbols, topic_kind, schemas)
        self._rules = Rules(self.state, symbols, options.remembered_ids)

    def decode(self, records: Sequence[Any]) -> Batch:
        batch, tagged = self._reader.read(records)
        return self._rules.apply(batch) if tagged else batch
