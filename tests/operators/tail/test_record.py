import numpy as np

from estimators.backtests.coverage import conditional_coverage, kupiec
from estimators.tail.steps import OBSERVATION
from operators.events import COVERAGE
from operators.tail.record import RECORD, RECORD_BARS, assess, judge


def test_the_running_counts_give_the_tests_of_the_last_bars():
    breaches = np.random.default_rng(0).random(2500) < 0.3
    rows, bars, records = np.zeros(1, int), np.zeros(1, OBSERVATION), np.zeros(1, RECORD)
    coverage, hits = np.zeros((1, 1), COVERAGE), np.zeros((1, 1), int)
    for seen, bars["loss"] in enumerate(breaches, 1):
        judge(rows, bars, np.zeros((1, 1, 1)), 0, 0, records)
        assess(rows, records, 0.7, 0, coverage, hits)
        last = breaches[:seen][-RECORD_BARS:]
        tests = kupiec(last, 0.7).p_value, conditional_coverage(last, 0.7).p_value
        assert coverage[0, 0].item()[:4] == (len(last), last.mean(), *tests)
