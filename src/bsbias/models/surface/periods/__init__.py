"""From a sample of quotes to a fitted surface for each period."""
