"""Files held against the market's hours: what their stamps mean, and what was lost of them."""
