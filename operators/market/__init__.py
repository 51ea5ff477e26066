"""What a market is made of: ticks, trading hours, bars' places in them, and the price grid."""
