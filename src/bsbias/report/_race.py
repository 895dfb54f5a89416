"""Which model does better: at pricing strikes that it has not seen, and at hedging."""

from __future__ import annotations

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from bsbias._plots._comparison import plot_bars
from bsbias.exceptions import InsufficientDataError
from bsbias.report._analysis import BLACK_SCHOLES, FLEXIBLE, Analysis
from bsbias.report._exhibit import CLEAR_GAIN, Exhibit, against_rule, as_text, capital, gain, joined
from bsbias.report._section import Section, thin_dates
from bsbias.studies.comparison._entrants import HULL_WHITE, IMPLIED_DELTA
from bsbias.studies.comparison._results import ModelComparison
from bsbias.studies.comparison._scores import Measure

_MEASURES: dict[Measure, str] = {
    "held_out": "Hidden strikes",
    "in_sample": "Fitted quotes",
    "next": "Next period",
}
_DELTAS = {
    BLACK_SCHOLES: "Black-Scholes at one volatility",
    IMPLIED_DELTA: "Implied delta (the rule)",
    HULL_WHITE: "Hull and White's delta",
}


def _named(model: str) -> str:
    """As it stands within a sentence."""
    return f"the {model.lower()}" if model.endswith(("surface", "smile")) else model


def _members(race: ModelComparison, measure: Measure) -> list[str]:
    """The confidence set, or none where nothing could be tested."""
    tested = race.pairwise(measure)["pvalue"].notna().any()
    return race.confidence_set(measure) if tested else []


def _errors(race: ModelComparison) -> pd.DataFrame:
    """In volatility points."""
    return 100 * race.errors()[list(_MEASURES)].dropna(axis="columns", how="all")


def pricing(race: ModelComparison, extent: str, horizon: str) -> Exhibit:
    errors = _errors(race)
    text = errors.apply(as_text, style=f".{2 + (errors.min(axis=None) < 0.1)}f")
    ranked = errors["held_out"].dropna().sort_values(kind="stable").index
    best, size, members = ranked[0], text["held_out"], _members(race, "held_out")
    others = [name for name in ranked[1:] if name in (ranked[1], BLACK_SCHOLES)]
    against = [f"{size[name]} for {_named(name)}" for name in others]
    findings = [
        f"{capital(_named(best))} has the least error on strikes hidden from the fit: "
        f"{size[best]} volatility points" + (f", against {joined(against)}." if against else ".")
    ]
    if not members:
        findings.append("There are too few quotes to test its lead.")
    elif rivals := [_named(name) for name in members if name != best]:
        findings.append(f"{capital(joined(rivals))} cannot be told from it {horizon}.")
    else:
        findings.append(f"Its lead over every other model is clear {horizon}.")
    for name in errors:
        text[name] = text[name].mask(text.index.isin(_members(race, name)), "✓ " + text[name])
    text = text.rename(columns=_MEASURES).rename_axis("Model")
    counts = race.nobs[errors.columns].rename(_MEASURES).to_frame("Quotes").T
    notes = [
        extent,
        "Figures are root mean squared errors, on the same quotes for every model, which are "
        "mostly out of the money.",
        "Every third strike is hidden from a second fit.",
        "For the next period, each model keeps its parameters." * ("next" in errors),
        f"✓ marks the 95% model confidence set: the models that cannot be told from the best "
        f"{horizon}." * bool(members),
    ]
    findings += [extent] * bool(extent)
    return Exhibit("Pricing errors, in volatility points", [text, counts], notes, findings=findings)


def hedging(race: ModelComparison, horizon: str) -> Exhibit | None:
    """None where no contract is quoted in two periods running."""
    if not race.nobs["hedging"]:
        return None
    table = race.hedges().rename(_DELTAS).rename_axis("Delta")
    ratios = table["ratio"] ** 2
    text = against_rule(ratios, table["holm_pvalue"], ratios < 1)
    text.insert(0, "Error, in money", as_text(table["rmse"]))
    rule = "the implied delta, which is Black-Scholes' at each option's own implied volatility"
    findings = [f"For hedging, nothing beat {rule}."]
    if ratios.min() < CLEAR_GAIN:
        best = ratios.idxmin()
        findings = [
            f"{capital(_named(best))} has the least hedging error.",
            gain(text.loc[best], "the implied delta"),
        ]
    notes = [
        f"Each of {table['rows'].iloc[0]:,} options is hedged in the underlying until the next "
        f"period of the race, by each model's minimum-variance delta. The rule is {rule}. Hull and "
        "White's (2017) delta corrects it from earlier periods. The p-values test for a difference "
        f"from the rule {horizon}, with Holm's adjustment."
    ]
    return Exhibit("Hedging errors", [text], notes, findings=findings)


def _extent(analysis: Analysis) -> str:
    """What the race leaves out."""
    raced, count, sentences = analysis.raced, analysis.periods, []
    if len(raced) < count:
        last = raced.step * len(raced)
        among = f"the last {last:,} of " if last < count else ""
        sentences.append(
            f"To save time, the race uses {len(raced)} periods: one in {raced.step} of {among}the "
            f"sample's {count:,}."
        )
    if analysis.expiring.any():
        sentences.append("Options within a day of expiry are left out of the race.")
    return " ".join(sentences)


def _periods_scored(race: ModelComparison) -> int:
    return len(race.errors("time")["held_out"].dropna().index.unique("time"))


def _plot_errors(race: ModelComparison, ax: Axes) -> None:
    errors = _errors(race)["held_out"]
    chosen = pd.Series(errors.index.isin(_members(race, "held_out")), errors.index)
    plot_bars([(_MEASURES["held_out"], "volatility points", errors, chosen)], ax)
    ax.set_ylabel("")


def _plot_through_time(race: ModelComparison, ax: Axes) -> None:
    race.plot("held_out", ax=ax)
    thin_dates(ax)


def _scored_race(analysis: Analysis) -> ModelComparison:
    """A fit to the quotes that it was given ranks models by their parameters, and no more."""
    if not analysis.race().nobs["held_out"]:
        raise InsufficientDataError("No period has enough strikes to hide some from a fit.")
    return analysis.race()


def race_section(analysis: Analysis) -> Section:
    section = Section(
        "Which model does better?",
        "Each model is fitted afresh to each period. Black-Scholes has one volatility. The "
        "quadratic smile is Dumas, Fleming and Whaley's, Merton adds jumps, and Heston lets "
        f"volatility move at random. {capital(_named(FLEXIBLE))} follows any smile.",
    )
    if race := section.attempt(lambda: _scored_race(analysis), asked=True):
        several = analysis.periods > 1 and _periods_scored(race) > 1
        horizon = analysis.horizon if several else "in this one period"
        section.draw(partial(_plot_errors, race), "Each model's pricing error", height=3.4)
        if several:
            section.draw(partial(_plot_through_time, race), "Errors through time", height=3.4)
        section.show(lambda: pricing(race, _extent(analysis), horizon))
        section.show(lambda: hedging(race, analysis.horizon))
        section.remarks += race.problems
    return section
