"""Beyond the next bar, and before the first fit: filters that need no fit, and learn as the bars come."""
