"""Backtests and scores of forecasts. Start from `walk.walk_forward` and `battery.run_battery`.

Losses are positive, `level` is the confidence level α (0.99), and p = 1 − α. A breach is a loss above its VaR.
A test that the data cannot support gives None, never NaN.
"""
