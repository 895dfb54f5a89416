"""From quotes to a sample: screens, checks, cells and series."""
