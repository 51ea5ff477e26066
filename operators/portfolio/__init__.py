"""Portfolios, live: their holdings, their members' joint history, and their VaR, contributions and limits."""
