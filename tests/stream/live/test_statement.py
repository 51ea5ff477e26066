import asyncio
import os
from types import SimpleNamespace

import pytest

from stream.live.statement import DOUBT_SECONDS, Statement
from stream.outputs.board import Board
from stream.outputs.vitals import Vitals
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

HEAD = "portfolio,symbol,quantity\n"
WHOLE = HEAD + "p,A,100\np,B,200\np,C,300\n"
FIRST = {"A": 100, "B": 200, "C": 300}


class Followed:
    def __init__(self, folder):
        self.file, self.now, self.told = folder / "held.csv", 0.0, []
        self.file.write_text(WHOLE)
        plan, self.vitals = Plan(Settings(positions=self.file)), Vitals(30)
        publisher = SimpleNamespace(
            board=Board(plan), vitals=self.vitals, incident=lambda _, text: self.told.append(text)
        )
        self.services = SimpleNamespace(plan=plan, publisher=publisher, traced=set())
        self.statement = Statement(self.services)

    def after(self, seconds, text=None):
        if text is not None:
            self.file.write_text(text)
            os.utime(self.file, (self.now, self.now))
        for self.now in (self.now + 0.25, self.now + 0.25 + seconds):  # noqa: B020
            asyncio.run(self.statement.look(self.now))
        return {symbol: held for (_, symbol, _), held in self.services.stated.items()}


@pytest.fixture
def followed(tmp_path):
    return Followed(tmp_path)


def test_changes_and_removals_are_followed(followed):
    assert followed.after(1, HEAD + "p,A,-1\np,C,300\np,D,4\n") == {"A": -1, "C": 300, "D": 4}
    assert (followed.services.traced, followed.told) == (set("ABCD"), [])


def test_a_file_cut_anywhere_leaves_the_holdings_standing(followed):
    for length in range(len(WHOLE)):
        assert followed.after(5, WHOLE[:length]) == FIRST, WHOLE[:length]
        assert "positions_file" in followed.vitals.problems
    assert (followed.after(1, WHOLE), followed.vitals.problems) == (FIRST, {})


def test_rows_gone_from_the_end_are_believed_in_time_unless_the_last_is_cut(followed):
    assert followed.after(10 * DOUBT_SECONDS, HEAD + "p,A,100\np,B,2") == FIRST
    assert followed.after(1, HEAD + "p,A,100\n") == FIRST
    assert followed.after(DOUBT_SECONDS) == {"A": 100}


def test_a_bad_row_leaves_its_holding_standing(followed):
    assert followed.after(1, HEAD + "p,A,1\np,B,lots\np,C,3\n") == {"A": 1, "B": 200, "C": 3}
    assert "line 3: quantity: 'lots' is not a number" in followed.told[0]
    assert "lots" not in str(followed.vitals.problems)
