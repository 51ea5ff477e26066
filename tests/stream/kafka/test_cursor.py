import pytest

from stream.kafka.cursor import BEHIND_SECONDS, Position


def caught_up():
    position = Position(offset=10, end=10, moved=0.0)
    position.observe(0.1, 10, 10, answer=1)
    return position


def test_quiet_time_counts_only_between_fresh_answers():
    position = caught_up()
    position.observe(0.2, 10, 10, answer=1)
    assert position.quiet_seconds == 0
    position.observe(0.3, 10, 10, answer=2)
    assert position.quiet_seconds == pytest.approx(0.2)


def test_an_outage_is_not_quiet_time_and_what_follows_it_is_old():
    position = caught_up()
    position.observe(30, 10, 10, answer=2)
    assert position.quiet_seconds == 0
    position = caught_up()
    position.observe(30, 50, 50, answer=2)
    assert position.waited(30) > BEHIND_SECONDS


def test_a_backlog_is_old_to_its_last_record_and_then_the_feed_is_live():
    position = Position(offset=0, end=100, moved=0.0)
    position.observe(1, 60, 100, answer=1)
    position.observe(2, 100, 100, answer=2)
    assert (position.quiet_seconds, position.waited(2) > BEHIND_SECONDS) == (0, True)
    position.observe(2.1, 101, 101, answer=3)
    assert position.waited(2.1) < BEHIND_SECONDS


def test_answers_are_no_progress_while_records_wait():
    position = caught_up()
    for second in range(1, 40):
        position.observe(second, 10, 20, answer=second + 1)
    assert (position.moved, position.lag) == (0.1, 10)
