"""The question that `POST /api/what-if` takes, and its answer."""

import math
from collections import defaultdict
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from operators.portfolio.holdings import LARGEST_QUANTITY, check_name
from operators.portfolio.what_if import Answer
from stream.inputs.batch import Refusal
from stream.inputs.formats.events import parse_json
from stream.messages.horizons import date
from stream.messages.portfolio import portfolio_message
from stream.messages.schema import VERSION

MOST_BYTES, MOST_TRADES, MOST_SHOCKS = 128 * 1024, 1_000, 20

_Symbol = Annotated[str, Field(min_length=1, max_length=200)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class Trade(_Strict):
    """Negative sells."""

    symbol: _Symbol
    quantity: float = Field(ge=-LARGEST_QUANTITY, le=LARGEST_QUANTITY)


class Question(_Strict):
    """A shock of −0.05 is a fall of 5% in the price."""

    portfolio: Annotated[str, AfterValidator(check_name)]
    trades: list[Trade] = Field([], max_length=MOST_TRADES)
    shocks: dict[_Symbol, Annotated[float, Field(ge=-1, le=10)]] = Field({}, max_length=MOST_SHOCKS)

    def net_trades(self) -> dict[str, float]:
        found: dict[str, float] = defaultdict(float)
        for trade in self.trades:
            found[trade.symbol] += trade.quantity
        return found


def read_question(body: bytes) -> Question:
    """Raises ValueError with the place and the cause."""
    try:
        return Question.model_validate(parse_json(body, max_depth=4))
    except Refusal as refusal:
        raise ValueError(refusal.detail) from None
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(str(part)[:50] for part in fault["loc"]) or "the body"
        cause = (
            "should be a JSON object" if fault["type"] == "model_type" else fault["msg"].removeprefix("Value error, ")
        )
        raise ValueError(f"{place}: {cause[0].lower()}{cause[1:]}") from None


def answer_message(answer: Answer) -> dict[str, Any]:
    """`before` and `after` are shaped like a `portfolio` message."""
    shocked, after = answer.shocked, answer.after
    own = (
        zip(after.symbols, after.holdings["quantity"], shocked.moves.tolist(), shocked.losses.tolist(), strict=True)
        if shocked
        else ()
    )
    moves = [
        {"symbol": symbol, "move": move, "loss": loss}
        for symbol, held, move, loss in own
        if held and not math.isnan(loss)
    ]
    return {
        "v": VERSION,
        "before": portfolio_message(answer.before),
        "after": portfolio_message(after),
        "stress": {
            "loss": math.fsum(move["loss"] for move in moves) if shocked else None,
            "before": shocked.before if shocked else None,
            "moves": moves,
            "worst_bars": [{"end": end, "loss": loss, "before": before} for end, loss, before in answer.worst_bars],
            "worst_days": [
                {"day": date(day), "loss": loss, "before": before} for day, loss, before in answer.worst_days
            ],
            "incomplete": answer.incomplete,
        },
    }
