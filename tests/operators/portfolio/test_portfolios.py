import copy

import numpy as np
import pytest

from operators.config import BarConfig
from operators.events import LimitChange, MarketLoss, Outcome, PortfolioCrossing, PortfolioRisk
from operators.market.actions import Action
from operators.market.calendar import DAY, Calendar
from operators.market.horizons import Horizon
from operators.portfolio.members import REPORT
from operators.portfolio.monitor import PortfolioMonitor
from operators.portfolio.rules import Rate
from operators.portfolio.what_if import what_if
from stream.base.wire import to_json
from stream.checkpoints import codec
from tests.markets import BAR, MONDAY, MORNINGS
from tests.portfolios import DEVIATION, Books, returns
from tests.singles import messages

FLAT = dict.fromkeys(returns(1), 0.0)
EUROS = {"home": "USD", "rates": {"EUR": Rate("EURUSD")}, "currencies": {"paris": "EUR"}}


@pytest.fixture(scope="module")
def warm():
    terms = {"C": {"currency": "EUR", "multiplier": 10.0}, "YEN": {"currency": "JPY"}}
    return Books(terms=terms, limits={"desk": 1000.0}, **EUROS).run(returns(1100))


@pytest.fixture
def books(warm):
    """With a history of every symbol, and no holdings yet."""
    own = copy.copy(warm)
    own.monitor = PortfolioMonitor(codec.decode(codec.encode(warm.monitor.state)), warm.rules)
    own.events, own.prices = [], dict(warm.prices)
    return own


def worth(books, **money):
    return {symbol: amount / books.prices[symbol] for symbol, amount in money.items()}


def test_a_new_holding_has_a_figure_at_once_from_history_that_was_already_known(books):
    risk = books.hold("desk", **worth(books, A=1e5, B=1e5)).risk("desk")
    assert (risk.status, risk.gross, risk.time) == ("ready", pytest.approx(2e5), books.time)
    assert books.var("desk") == pytest.approx(2.326 * DEVIATION * 1e5 * 3.2**0.5, rel=0.35)


def test_the_var_is_breached_at_its_levels():
    outcomes = Books().hold("p", A=3.0, B=-2.0, C=1.0).run(returns(4000, seed=1)).of(Outcome)[500:]
    rates = np.mean([outcome.loss > outcome.forecast.var for outcome in outcomes], axis=0)
    assert rates == pytest.approx([0.05, 0.025, 0.01, 0.005], abs=0.006)


def test_a_hedge_nets_out(books):
    books.hold("long", **worth(books, A=3e5)).hold("hedged", **worth(books, A=3e5, INVERSE=1e5))
    assert books.var("hedged") < 0.01 * books.var("long")


def test_parts_sum_to_the_whole_at_every_depth(books):
    books.hold("desk/x/deep", A=500, B=200).hold("desk/y", A=-500, INVERSE=-40).hold("desk", B=100)
    risk = books.risk("desk")
    assert {each.portfolio for each in books.of(PortfolioRisk)} == {"desk", "desk/x", "desk/x/deep", "desk/y"}
    assert dict(zip(risk.symbols, risk.holdings["quantity"], strict=True)) == {"A": 0, "B": 300, "INVERSE": -40}
    parts = {child.portfolio: child for child in risk.children}
    assert parts.keys() == {"desk", "desk/x", "desk/y"}
    assert parts["desk/y"].var < 0 < parts["desk/x"].var
    for name in ("var", "es"):
        total = getattr(risk, name)[risk.alert]
        assert (risk.holdings[name].sum(), sum(getattr(c, name) for c in risk.children)) == pytest.approx(
            (total, total)
        )
    alone = books.hold("alone", B=300).var("alone")
    assert risk.holdings["standalone"][1] == pytest.approx(alone, rel=0.3)


def test_multipliers_and_exchange_rates_are_in_the_value_the_risk_and_the_loss(books):
    c, rate = books.prices["C"], books.prices["EURUSD"]
    books.hold("usd", C=7).hold("paris", C=7).hold("paris/us", A=0)
    assert (books.risk("usd").net, books.risk("paris").net) == pytest.approx((70 * c * rate, 70 * c))
    assert books.var("usd") / rate > 1.15 * books.var("paris")
    assert books.hold("paris/us", A=5).risk("paris/us").net == pytest.approx(5 * books.prices["A"] / rate)
    losses = {o.risk.portfolio: o.loss for o in books.close(FLAT | {"C": -0.01, "EURUSD": -0.02}).of(Outcome)}
    assert losses["usd"] == pytest.approx(70 * c * rate * (1 - 0.99 * 0.98))
    assert losses["paris/us"] == pytest.approx(5 * books.prices["A"] / rate * (1 - 1 / 0.98))


def test_what_cannot_be_measured_is_never_free_of_risk(books):
    books.hold("p", A=100, TYPO=5, YEN=5).hold("none", TYPO=5).hold("a", A=100)
    books.close(FLAT | {"YEN": 0.001, "NEW": 0.001}).hold("p", NEW=-100)
    risk = books.risk("p")
    assert (risk.status, risk.uncovered) == ("degraded", ("NEW", "TYPO", "YEN"))
    assert risk.notes == {
        "NEW": "it has too little history",
        "TYPO": "it has no price",
        "YEN": "there is no exchange rate for JPY: name one under [fx]",
    }
    assert (books.risk("none").status, np.isnan(books.var("none"))) == ("warming", True)
    more = returns(20, seed=2)
    risk = books.run(more | {"NEW": more["A"]}).risk("p")
    assert "stand-in: NEW" in risk.reason
    assert (
        books.var("p") > books.var("a") + 2.3 * DEVIATION * 100 * 100
    )  # It is a perfect hedge, but that is not known.


def test_a_stale_member_degrades_the_portfolio_and_all_stale_make_it_stale(books):
    books.hold("p", A=100, B=100).hold("b", B=100)
    for _ in range(4):
        assert books.risk("p").status == "ready"
        books.close(FLAT | {"B": np.nan})
    assert (books.risk("p").status, books.risk("p").reason) == ("degraded", "no recent price: B")
    assert books.risk("b").status == "stale"
    assert books.close(FLAT).risk("p").status == "ready"
    assert books.close({"A": 0.0}).risk("p").status == "degraded"


def test_a_bar_is_judged_on_the_holdings_at_its_start(books):
    start, price = books.time, books.prices["A"]
    first = books.hold("p", A=100).var("p")
    books.hold("p", ts=start + BAR // 2, A=1000).advance(start + BAR // 2)
    assert (books.risk("p").revision, books.risk("p").time) == (1, start + BAR // 2)
    assert books.var("p") == pytest.approx(10 * first)
    (outcome,) = books.close(FLAT | {"A": -0.02}).of(Outcome)
    assert (outcome.loss, outcome.forecast.var[2], outcome.is_breach) == (pytest.approx(2 * price), first, True)
    assert books.hold("p", ts=start, A=7).risk("p").holdings["quantity"] == [1000], "an older row replaces no newer one"


def test_the_warning_comes_on_the_tick_that_passes_the_var_and_only_once(books):
    var = books.hold("p", **worth(books, A=1e5, B=-1e5)).var("p") / 1e5
    books.tick(1, A=-0.6 * var).tick(2, A=-5 * var, B=-5 * var).tick(3, A=-0.6 * var, B=0.3 * var)
    assert not books.of(PortfolioCrossing)
    (crossing,) = books.tick(4, B=0.5 * var).tick(5, B=2 * var).of(PortfolioCrossing)
    assert (crossing.time, crossing.loss) == (books.time + 4 * 10**9, pytest.approx(1.1e5 * var))


def test_the_limit_is_told_each_way_but_not_cleared_while_a_holding_is_uncovered(books):
    books.hold("desk", A=10).hold("desk", A=1e5).close(FLAT).hold("desk", A=10, TYPO=1)
    assert [change.over for change in books.of(LimitChange)] == [True]
    assert [change.over for change in books.hold("desk", TYPO=0).of(LimitChange)] == [True, False]


def test_a_restored_monitor_goes_on_as_one_that_was_not_and_other_symbols_change_nothing():
    def sent(books):
        return [to_json(message) for event in books.events for message in messages(event)]

    changes, horizons = returns(1200), (Horizon("30m", 6), Horizon("overnight"))
    whole, parted = (Books(MORNINGS, horizons=horizons, window=1000).hold("p/q", A=1, B=-2) for _ in range(2))
    whole.run(changes)
    for first in range(0, 1200, 171):
        parted.run({symbol: changes[symbol][first : first + 171] for symbol in "BA"})
        parted.monitor = PortfolioMonitor(codec.decode(codec.encode(parted.monitor.state)), parted.rules)
    assert sent(parted) == sent(whole)


def test_horizons_and_nights_have_their_own_losses_and_a_declared_split_is_none():
    horizons, split = (Horizon("30m", 6), Horizon("close"), Horizon("overnight")), Action(MONDAY // DAY + 21, split=2)
    books = Books(MORNINGS, {"A": {"actions": [split]}}, horizons=horizons).hold("p", A=10, B=-10).run(returns(24 * 14))
    a, b = books.prices["A"], books.prices["B"]
    further = {each.name: each.var[2] / books.var("p") for each in books.risk("p").horizons}
    assert further["30m"] == pytest.approx(6**0.5, rel=0.3)
    assert further["close"] == pytest.approx(24**0.5, rel=0.35)
    books.events, opens = [], books.interval.start
    books.close(FLAT, gaps={"B": 0.01}).run({symbol: [0.001 * (symbol == "A")] * 23 for symbol in FLAT})
    first = {o.forecast.name: o.loss for o in books.of(Outcome) if o.forecast.start <= opens}
    expected = {"bar": 0, "overnight": 0.1 * b, "30m": 10 * a * (1 - 1.001**5), "close": 10 * a * (1 - 1.001**23)}
    assert first == pytest.approx(expected, abs=1e-9)
    (night,) = (o for o in books.close(FLAT, gaps={"A": -0.5}).of(Outcome)[-2:] if o.forecast.name == "overnight")
    assert (night.loss, night.forecast.end - night.forecast.start) == (pytest.approx(0, abs=1e-9), 70 * 12 * BAR)
    assert "check the quantity after a split or a change of unit: A" in books.risk("p").reason


def test_a_member_with_other_hours_carries_risk_only_while_it_trades():
    books = Books(terms={"B": {"bars": BarConfig(Calendar(hours="00:00-12:00", weekdays=tuple(range(7))))}})
    books.hold("p", A=1, B=100)
    for a, b in zip(*list(returns(288 * 3).values())[:2], strict=True):
        books.close({"A": a, "B": b} if books.interval.slot < 144 else {"A": a})
    morning, evening = (
        next(r for r in books.of(PortfolioRisk)[::-1] if r.interval.slot == slot) for slot in (100, 200)
    )
    assert (morning.uncovered, evening.uncovered, evening.holdings["var"][1]) == ((), (), 0)
    assert morning.var[2] > 30 * evening.var[2] > 0


def test_a_what_if_is_what_the_trade_then_gives_and_changes_nothing(books):
    books.hold("p", A=100, C=1)
    state = codec.encode(books.monitor.state)
    answer = what_if(books.monitor, "p", {"B": -50, "A": 10}, {})
    assert codec.encode(books.monitor.state) == state
    assert answer.before.var.tolist() == books.risk("p").var.tolist()
    assert answer.after.var.tolist() == books.hold("p", A=110, B=-50).risk("p").var.tolist()


def test_a_shock_moves_the_others_and_the_worst_of_the_past_is_found(books):
    books.hold("p", **worth(books, B=1e5, INVERSE=2e4))
    answer, past = what_if(books.monitor, "p", {}, {"A": -0.05}), returns(1100)
    assert answer.shocked.moves == pytest.approx([-0.03, 0.15], abs=0.005)
    assert answer.shocked.losses == pytest.approx(-answer.shocked.moves * [1e5, 2e4])
    losses = -1e5 * past["B"] - 2e4 * past["INVERSE"]
    assert [bar.loss for bar in answer.worst_bars] == pytest.approx(np.sort(losses)[:-6:-1], rel=1e-4)
    assert answer.worst_bars[0].when == MONDAY + (losses.argmax() + 1) * BAR
    days = [
        sum(m * (1 - np.prod(1 + past[s][d : d + 288])) for s, m in (("B", 1e5), ("INVERSE", 2e4)))
        for d in range(0, 1100, 288)
    ]
    assert [day.loss for day in answer.worst_days] == pytest.approx(sorted(days, reverse=True))
    with pytest.raises(ValueError, match="no bar has been seen of 'TYPO'"):
        what_if(books.monitor, "p", {"TYPO": 1}, {})


def test_the_equal_weighted_book_needs_no_holdings(books):
    (bar,) = books.close(dict.fromkeys(FLAT, -0.02)).of(MarketLoss)
    assert (bar.symbols, bar.loss) == (5, pytest.approx(0.02))
    assert bar.var == pytest.approx(np.quantile(-np.mean(list(returns(1100).values()), axis=0), 0.99), rel=0.05)


def test_a_change_of_unit_is_no_loss_and_a_fall_through_zero_is_one(books):
    a, b = books.hold("p", A=10).hold("q", B=10).prices["A"], books.prices["B"]
    books.monitor.add_bars(["B"], books.interval, np.array([(-b, 2.0, np.nan, np.nan, np.nan)], REPORT))
    books.prices["A"] = a / 100
    assert [outcome.loss for outcome in books.close({"A": 0.0}).of(Outcome)] == pytest.approx([0, 20 * b])
    assert books.risk("p").reason == "check the quantity after a split or a change of unit: A"
    assert books.risk("q").status == "stale"
    assert what_if(books.monitor, "p", {}, {}).worst_days[0].loss < 0.2 * books.risk("p").gross


def test_standalone_vars_keep_up_with_a_crash(books):
    books.hold("p", A=100, B=100, C=1).hold("a", A=100)
    for fall in (0.01, 0.02, 0.03):
        books.close(dict.fromkeys(FLAT, -fall))
    books.close(FLAT)
    assert books.risk("p").holdings["standalone"][0] == pytest.approx(books.var("a"), rel=0.3)


def test_after_a_gap_the_first_price_opens_the_bar_and_the_warning_does_not_wait_for_its_close(books):
    books.hold("desk", A=1000).close(FLAT)
    books.time += 3 * DAY
    books.advance(books.time)
    assert not books.monitor.state.awake
    batched, start = copy.deepcopy(books), books.time
    batched.advance = lambda until: batched
    for each in (books, batched):
        each.events = []
        each.tick(10, A=0.0).tick(20, A=-0.03)
    assert [crossing.time for crossing in books.of(PortfolioCrossing)] == [start + 20 * 10**9]
    assert what_if(books.monitor, "desk", {"A": -500}, {})

    for each in (books, batched):
        each.close(FLAT | {"A": -0.03})
    Books.advance(batched, batched.time)
    told = [[to_json(message) for event in each.events for message in messages(event)] for each in (books, batched)]
    assert told[0] == told[1]
    assert [outcome.is_breach for outcome in books.of(Outcome)] == [True]
