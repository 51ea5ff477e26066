from stream.kafka.cursor import BEHIND_SECONDS, Cursor


def caught_up():
    cursor = Cursor(offset=10, end=10, moved=0.0)
    cursor.observe(0.1, 10, 10, answered=1)
    return cursor


def test_only_an_answer_is_progress():
    cursor = caught_up()
    cursor.observe(0.2, 10, 10, answered=1)
    assert cursor.moved == 0.1
    cursor.observe(0.3, 10, 10, answered=2)
    assert (cursor.moved, cursor.answered) == (0.3, 2)


def test_what_follows_an_outage_may_have_waited_through_it():
    cursor = caught_up()
    cursor.observe(30, 50, 50, answered=2)
    assert cursor.waited(30) > BEHIND_SECONDS


def test_a_backlog_is_old_to_its_last_record_and_then_the_feed_is_live():
    cursor = Cursor(offset=0, end=100, moved=0.0)
    cursor.observe(1, 60, 100, answered=1)
    cursor.observe(2, 100, 100, answered=2)
    assert cursor.waited(2) > BEHIND_SECONDS
    cursor.observe(2.1, 101, 101, answered=3)
    assert cursor.waited(2.1) < BEHIND_SECONDS


def test_answers_are_no_progress_while_records_wait():
    cursor = caught_up()
    for second in range(1, 40):
        cursor.observe(second, 10, 20, answered=second + 1)
    assert (cursor.moved, cursor.lag) == (0.1, 10)
