"""Numbers, dates and symbols, and the times to expiry that follow from them."""
