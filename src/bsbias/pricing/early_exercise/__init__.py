"""American options, and the dividends that lead to early exercise."""
