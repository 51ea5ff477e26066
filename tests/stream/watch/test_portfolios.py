import orjson
from rich.console import Console

from stream.base.wire import to_json
from stream.messages.schema import is_portfolio_alert
from stream.watch.portfolios import Portfolios, portfolio_alert
from tests.portfolios import Books, returns
from tests.singles import messages

NAME = "[red]desk"


def test_the_table_shows_the_limit_the_warning_and_what_is_left_out():
    books = Books(limits={NAME: 1.0}).run(returns(20)).hold(NAME, A=100, TYPO=1).hold("other", B=1).tick(1, A=-0.1)
    sent = [orjson.loads(to_json(message)) for event in books.events for message in messages(event)]
    portfolios, console = Portfolios(), Console(width=200, record=True)
    for message in sent:
        portfolios.take(message)
    console.print(portfolios.table(1, False, 200), *map(portfolio_alert, filter(is_portfolio_alert, sent)))
    text = console.export_text()
    parts = NAME, "(1 of 2)", f"{books.var(NAME):.0%}", "past VaR now", "left out of the total: TYPO", "is over 1"
    assert [part for part in parts if part not in text] == []
