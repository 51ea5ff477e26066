"""Models that regress each quantile or expectile of the loss directly, and assume no distribution."""
