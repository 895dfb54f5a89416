"""How the smile moves: the flexible surface's factors through time."""

from __future__ import annotations

from functools import partial
from string import ascii_letters

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bsbias._plots._panel import plot_level
from bsbias._plots._style import finish, look
from bsbias.exceptions import InsufficientDataError
from bsbias.models.surface._results import SurfaceResults, record_of
from bsbias.report._analysis import Analysis
from bsbias.report._exhibit import Exhibit, as_text
from bsbias.report._section import Section

_USUAL_DAYS = 30
_NAMES = {
    "level": "At-the-money volatility",
    "skew": "Skew",
    "curvature": "Curvature",
    "term_slope": "Term slope",
}


def _days(surface: SurfaceResults) -> float:
    """The usual maturity, unless the nearest that is typically quoted is far from it."""
    ends = [period.chain.basis.maturities[[1, -1]] for period in record_of(surface)]
    nearest = np.clip(_USUAL_DAYS, *365 * np.median(ends, axis=0))
    return _USUAL_DAYS if 0.8 < nearest / _USUAL_DAYS < 1.3 else float(f"{nearest:.2g}")


def _length(span: str) -> str:
    count = span.rstrip(ascii_letters)
    unit = {"s": "second", "min": "minute", "h": "hour", "D": "day"}[span.removeprefix(count)]
    return f"one {unit}" if count == "1" else f"{count} {unit}s"


class Factors:
    """Those that the quotes support, and their standard errors, in volatility points."""

    def __init__(self, surface: SurfaceResults) -> None:
        self.days = _days(surface)
        table = 100 * surface.factors(self.days)
        self.values = table[list(_NAMES)].dropna(axis="columns", how="all")
        self._errors = table[self.values.columns + "_se"].set_axis(self.values.columns, axis=1)
        if self.values.empty:
            raise InsufficientDataError("No period has enough quotes near the money for a factor.")

    def plot(self, name: str, ax: Axes) -> None:
        values, margin = self.values[name], 2 * self._errors[name]
        plot_level(values / 100, ax)
        ends = values - margin, values + margin
        ax.fill_between(values.index, *ends, color=look(0)["color"], alpha=0.2, lw=0)
        unit = "% a year" if name == "level" else "Volatility points"
        finish(ax, f"{_NAMES[name]}, at {self.days:g} days", "", unit)

    def _text(self) -> pd.DataFrame:
        values, times, errors = self.values, self.values.index, self._errors.median()
        last = {"Last": values.ffill().iloc[-1]}
        if len(values) > 1:
            last |= {"Mean": values.mean(), "Lowest": values.min(), "Highest": values.max()}
        text = pd.DataFrame(last).apply(as_text, style="z.1f")
        text["Standard error"] = as_text(errors, f".{2 + (errors.min() < 0.01)}f")
        if len(values) > 1:
            dates = times.normalize().nunique()
            style = "%H:%M" if dates == 1 else "%Y-%m-%d" + " %H:%M" * (dates < len(times))
            text["Time of lowest"] = values.idxmin().dt.strftime(style)
            text["Time of highest"] = values.idxmax().dt.strftime(style)
            text["Periods"] = values.count()
        return text

    def exhibit(self) -> Exhibit:
        text, findings = self._text(), []
        subjects = {
            "level": (f"At {self.days:g} days, at-the-money volatility", "%"),
            "skew": ("The skew, a 25-delta put's volatility less a 25-delta call's,", " points"),
        }
        for name, row in text.filter(subjects, axis=0).iterrows():
            subject, unit = subjects[name]
            if row.get("Lowest") == row.get("Highest"):
                findings.append(f"{subject} was {row['Last']}{unit}.")
                continue
            low, high = (
                f"{row[end]}{unit} ({row[f'Time of {end.lower()}']})"
                for end in ("Lowest", "Highest")
            )
            noisy = self.values[name].std() < 1.5 * self._errors[name].median()
            findings.append(
                f"{subject} ranged from {low} to {high}, and was last {row['Last']}{unit}."
                + f" Much of that range may be noise: a period's figure has a standard error of "
                f"{row['Standard error']} points." * bool(noisy)
            )
        notes = [
            "The skew is the volatility of the 25-delta put less that of the 25-delta call, and "
            "the curvature is their mean less that at the money. The term slope is at-the-money "
            f"volatility at {3 * self.days:g} days less that at {self.days:g}. Under Black-Scholes "
            "all three are zero. The standard error is what the quotes' noise leaves in a typical "
            "period. A factor is left out wherever the quotes do not reach it."
        ]
        caption = f"The surface at {self.days:g} days, in volatility points"
        return Exhibit(caption, [text.rename(_NAMES)], notes, findings=findings)


def movement_section(analysis: Analysis) -> Section:
    section = Section(
        "How does that move?",
        "Each period's quotes are fitted by a flexible surface that holds no arbitrage. It is "
        "read at one maturity."
        + (f" A period pools the prices of {_length(analysis.span)}." if analysis.span else "")
        + (
            " The bands are of two standard errors."
            if analysis.periods > 1
            else " There is one period here, so no movement can be seen."
        ),
    )
    if factors := section.attempt(lambda: Factors(analysis.surface()), asked=True):
        for name in factors.values if len(factors.values) > 1 else ():
            section.draw(partial(factors.plot, name), f"{_NAMES[name]} through time", height=2.6)
        section.show(factors.exhibit)
        section.say(lambda: analysis.surface().problems)
    return section
