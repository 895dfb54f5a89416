"""Which model does better: at pricing strikes that it has not seen, and at hedging."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes

from bsbias._plots._comparison import plot_bars
from bsbias.report._analysis import BLACK_SCHOLES, FLEXIBLE, Analysis
from bsbias.report._exhibit import CLEAR_GAIN, Exhibit, against_rule, as_text, capital, gain, joined
from bsbias.report._section import Section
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
    """In volatility points. The first column is the one that the verdict rests on."""
    return 100 * race.errors()[list(_MEASURES)].dropna(axis="columns", how="all")


def pricing(race: ModelComparison, extent: str, horizon: str) -> Exhibit:
    errors = _errors(race)
    text, measure = (
        errors.apply(as_text, style=f".{2 + (errors.min(axis=None) < 0.1)}f"),
        errors.columns[0],
    )
    ranked = errors[measure].dropna().sort_values(kind="stable").index
    best, size, members = ranked[0], text[measure], _members(race, measure)
    quotes = "strikes hidden from the fit" if measure == "held_out" else "the fitted quotes"
    others = [name for name in ranked[1:] if name in (ranked[1], BLACK_SCHOLES)]
    against = [f"{size[name]} for {_named(name)}" for name in others]
    findings = [
        f"{capital(_named(best))} has the least error on {quotes}: {size[best]} volatility points"
        + (f", against {joined(against)}." if against else ".")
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
        "Every third strike is hidden from a second fit." * ("held_out" in errors),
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


def _plot(race: ModelComparison, ax: Axes) -> None:
    errors = _errors(race)
    measure = errors.columns[0]
    chosen = pd.Series(errors.index.isin(_members(race, measure)), errors.index)
    plot_bars([(_MEASURES[measure], "volatility points", errors[measure], chosen)], ax)
    ax.set_ylabel("")


def race_section(analysis: Analysis) -> Section:
    section = Section(
        "Which model does better?",
        "Each model is fitted afresh to each period. Black-Scholes has one volatility. The "
        "quadratic smile is Dumas, Fleming and Whaley's, Merton adds jumps, and Heston lets "
        f"volatility move at random. {capital(_named(FLEXIBLE))} follows any smile.",
    )
    if race := section.attempt(analysis.race, asked=True):
        several = len(analysis.raced) > 1
        horizon = analysis.horizon if several else "in this one period"
        section.draw(lambda ax: _plot(race, ax), "Each model's pricing error", height=3.4)
        if several:
            measure = _errors(race).columns[0]
            section.draw(lambda ax: race.plot(measure, ax=ax), "Errors through time", height=3.4)
        section.show(lambda: pricing(race, _extent(analysis), horizon))
        section.show(lambda: hedging(race, horizon))
        section.remarks += race.problems
    return section
