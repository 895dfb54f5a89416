"""A comparison in words: its verdict, its summary and its table for a journal."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bsbias._summary import Summary, Table, format_value
from bsbias._tables._block import Block, decimals
from bsbias._tables._table import JournalTable
from bsbias.data._quotes import sample_notes
from bsbias.exceptions import InsufficientDataError
from bsbias.inference.long_run._estimates import TOO_SHORT
from bsbias.studies.comparison._entrants import HULL_WHITE, IMPLIED_DELTA, LAST_VOLATILITY
from bsbias.studies.comparison._record import NEEDS, PLAIN_RULE, ComparisonRecord
from bsbias.studies.comparison._scores import Scores

TITLES = {
    "in_sample": "In sample",
    "held_out": "Hidden strikes",
    "next": "Next period",
    "hedging": "Hedging",
}
_MODELS = {
    **{name: name.capitalize() for name in ("heston", "merton", "bates")},
    **{name: name.upper() for name in ("cev", "ssvi")},
    "black_scholes": "Black-Scholes",
    "ad_hoc": "Ad hoc",
    "flexible": "Flexible surface",
    IMPLIED_DELTA: "Implied delta",
    HULL_WHITE: "Hull-White",
}
_ALPHA = 0.05
_MARK = "+"
_PLACES = {"in_sample": "in sample", "held_out": "on hidden strikes"}
_RULES = {
    "next": f"By {LAST_VOLATILITY}, each strike and expiry keeps its implied volatility.",
    "hedging": f"Models hedge by their minimum-variance deltas. {IMPLIED_DELTA} is Black-Scholes' "
    f"delta at the contract's own implied volatility, and {HULL_WHITE} adds Hull and White's "
    "(2017) correction, learnt from earlier periods.",
}


def unit(record: ComparisonRecord, measure: str) -> tuple[str, float]:
    """What a reader is shown a measure's errors in, and the factor that leads there."""
    if measure == "hedging" or record.shared.loss == "price":
        return "percent of the spot" if record.sample.underlyings > 1 else "money", 1.0
    relative = record.shared.loss == "relative"
    return "percent of the price" if relative else "volatility points", 100.0


def leading(record: ComparisonRecord) -> Scores:
    """The measure that the verdict rests on."""
    return record.measures.get("held_out") or next(iter(record.measures.values()))


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def verdict(record: ComparisonRecord) -> str:
    scores = leading(record)
    words, factor = unit(record, scores.measure)
    errors, best = factor * record.errors()[scores.measure], scores.set_pvalues.index[0]
    place = _PLACES.get(scores.measure, f"in {scores.measure}")
    place += " of this one period" * (scores.periods == 1)
    size = f"{errors[best]:.3g} {'in ' * (words == 'money')}{words}"
    if len(scores.ranked) == 1:
        return format_value(f"Only {best} is scored: its RMSE {place} is {size}.")
    if (base := errors.get("black_scholes", np.nan)) > errors[best]:
        size += f", against {base:.3g} for black_scholes"
    rivals = [name for name in scores.confidence_set(_ALPHA) if name != best]
    others = "the other model" if len(scores.ranked) == 2 else "every other model"
    if not scores.pairs.tested:
        ending = "but there are too few quotes to test that"
    elif rivals:
        ending = f"but {_joined(rivals)} cannot be told from it at the 5% level"
    else:
        ending = f"which beats {others} at the 5% level"
    return format_value(f"The least error {place} is that of {best} ({size}), {ending}.")


def _shown(record: ComparisonRecord) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The errors in a reader's units, and the marks of the confidence sets."""
    table = record.errors()[[*record.measures, "failures"]].copy()
    marks = pd.DataFrame("", table.index, table.columns)
    for measure, scores in record.measures.items():
        table[measure] *= unit(record, measure)[1]
        if scores.pairs.tested:
            marks.loc[scores.confidence_set(_ALPHA), measure] = _MARK
    return table, marks


def bars(record: ComparisonRecord, measure: str) -> tuple[str, str, pd.Series, pd.Series]:
    """A panel's title and unit, each model's error, and whether it is in the confidence set."""
    table, marks = _shown(record)
    return TITLES[measure], unit(record, measure)[0], table[measure], marks[measure] != ""


def _decimals(errors: pd.Series) -> int:
    """Three digits for the typical error, and two for the least if that takes few more."""
    usual = decimals(errors)
    return min(max(usual, decimals(errors.min()) - 1), usual + 2)


def _units(record: ComparisonRecord) -> str:
    pricing, hedging = (unit(record, measure)[0] for measure in ("in_sample", "hedging"))
    apart = "hedging" in record.measures and hedging != pricing
    return f"in {pricing}" + f" (hedging: in {hedging})" * apart


def _method_notes(record: ComparisonRecord) -> list[str]:
    measures, notes = record.measures, []
    if tested := [scores for scores in measures.values() if scores.pairs.tested]:
        basis = "The tests compare each period's squared errors, and allow for their drift."
        if all(scores.across_strikes for scores in tested):
            basis = "With one period, the tests compare runs of strikes, and speak of it alone."
        notes.append(
            f"{_MARK} marks the 95% model confidence set (Hansen, Lunde and Nason 2011): the "
            f"models that cannot be told from the best. {basis}"
        )
    if short := [each.measure for each in tested if each.pairs.ratios.too_short.any()]:
        notes.append(f"{TOO_SHORT[:-1]} ({', '.join(short)}).")
    lone = [name for name, each in measures.items() if not each.pairs.tested and each.ranked[1:]]
    if lone:
        notes.append(f"There is too little to test {_joined(lone)}.")
    notes += [f"{name} needs {needs}." for name, needs in NEEDS.items() if name not in measures]
    if record.skipped:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in record.skipped.items())
        notes.append(f"Some periods are not scored ({reasons}).")
    if wild := int(record.scores["in_sample"].wild.sum()):
        notes.append(
            "Quotes with over twice or under half the implied volatility of their neighbours are "
            f"not scored ({wild:,})."
        )
    if record.sample.splits.any():
        notes.append("The spots and strikes show a split. Nothing is forecast or held across it.")
    return notes


def _configurations(record: ComparisonRecord) -> list[str]:
    """What each model is, where its name does not say."""
    notes = []
    for name, fit in record.fits.items():
        settings = fit.settings
        changes = [f"{key} fixed at {value:g}" for key, value in settings.fixed.items()]
        changes += [f"the {settings.loss} loss in its fit"] * (settings.loss != record.shared.loss)
        if changes:
            notes.append(f"{name} is {settings.family.name}, with {_joined(changes)}.")
    return notes


def _unconverged(record: ComparisonRecord) -> list[str]:
    counts = {
        name: sum(period.fit is not None and not period.fit.converged for period in fit)
        for name, fit in record.fits.items()
    }
    listed = "; ".join(f"{name}: {count:,}" for name, count in counts.items() if count)
    return [f"Fits that had not converged are scored as they stood ({listed})."] * bool(listed)


def summarise(record: ComparisonRecord) -> Summary:
    table, marks = _shown(record)
    formats = {name: f".{_decimals(table[name])}f" for name in record.measures}
    padded = marks.assign(**{name: marks[name].str.rjust(2) for name in record.measures})
    tables, rules = [Table(table, f"RMSE, {_units(record)}", formats, padded)], []
    for measure, rule in PLAIN_RULE.items():
        try:
            beside = record.against_rule(measure)
        except InsufficientDataError:
            continue
        beside["rmse"] *= unit(record, measure)[1]
        caption = f"{TITLES[measure]}, against {rule}, on {beside.pop('rows').iloc[0]:,} rows"
        beside = beside if measure == "hedging" else beside.drop(columns="gain")
        styles = {"rmse": formats[measure], "ratio": ".2f", "gain": "z.1%"}
        tables.append(Table(beside, caption, styles))
        rules.append(_RULES[measure])
    if "hedging" in record.measures:
        rules.append("A gain is the share of the rule's squared error that is removed.")
    facts: dict[str, object] = {"Periods": record.periods, "Loss": record.shared.loss}
    facts |= {"Underlyings": record.sample.underlyings} if record.sample.underlyings > 1 else {}
    facts["Exercise"] = "American" if record.shared.american else "European"
    if (span := next(iter(record.fits.values())).rules.span) != "time":
        facts["Span"] = span
    facts |= {f"Rows, {name}": int(each.scored.sum()) for name, each in record.measures.items()}
    notes = [
        verdict(record),
        *record.problems,
        "Every model is scored on the same quotes, which are mostly out of the money. held_out is "
        "on every third strike, after a fit without those.",
        *_method_notes(record),
        *filter(None, [" ".join(rules)]),
        *_configurations(record),
        *_unconverged(record),
        *sample_notes(record.sample.quotes.sample),
    ]
    return Summary("Comparison of models", facts=facts, tables=tables, notes=notes, urgent=1)


def journal_table(record: ComparisonRecord, caption: str | None, label: str | None) -> JournalTable:
    titles = TITLES | {"failures": "Failures"}
    words = {name: word for name, word in _MODELS.items() if word not in record.fits}
    table, marks = (
        frame.rename(index=words, columns=titles).rename_axis("Model") for frame in _shown(record)
    )
    digits = {titles[name]: _decimals(table[titles[name]]) for name in record.measures}
    blocks, notes = [Block(table, marks=marks, digits=digits)], []
    if hedged := record.measures.get("hedging"):
        errors = record.against_rule("hedging")["rmse"].drop(hedged.models).rename(words)
        blocks.append(Block(errors.rename_axis("Model").to_frame(TITLES["hedging"]), digits=digits))
        notes.append(_RULES["hedging"])
    counts = {TITLES[m]: [int(s.scored.sum()), s.periods] for m, s in record.measures.items()}
    blocks.append(Block(pd.DataFrame(counts, pd.Index(["Quotes", "Periods"], name="Model"))))
    notes = [
        f"Root mean squared errors, {_units(record)}, on the same quotes for every model.",
        "Every third strike is hidden from a second fit." * ("held_out" in record.measures),
        *notes,
        "Failures are the periods in which a model gave no fit or no price.",
        *_configurations(record),
        *_method_notes(record),
    ]
    words |= {name: TITLES[name].lower() for name in ("in_sample", "held_out")}
    names = re.compile(rf"\b({'|'.join(name for name in words if '_' in name)})\b")
    notes = [names.sub(lambda found: words[found[0]], note) for note in notes]
    caption = caption or "Pricing and hedging errors"
    return JournalTable(blocks, caption=caption, label=label, notes=filter(None, notes))
