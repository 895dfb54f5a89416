"""The report's account of the rows, and what a reader should bear in mind about them."""

from __future__ import annotations

from collections.abc import Iterator

from bsbias._tables._table import JournalTable
from bsbias.data._quotes import sample_notes
from bsbias.report._analysis import Analysis
from bsbias.report._section import Section
from bsbias.studies.description._description import describe

_FEW_DATES = 10


def cautions(analysis: Analysis) -> Iterator[str]:
    pricer, dates = analysis.pricer, len(analysis.dates)
    yield from analysis.warnings
    if dates < _FEW_DATES:
        span = "one date" if dates <= 1 else f"{dates} dates"
        yield f"The sample has {span}, so nothing here need hold on other days."
    if analysis.parity is None and not (analysis.quotes.on_future or analysis.implied):
        yield (
            "A wrong rate, dividend or spot passes for mispricing, and these quotes give no check "
            "of them by put-call parity."
        )
    if pricer.is_default:
        which = "Outside the surfaces and the race, the" if analysis.american else "The"
        yield (
            f"{which} options are priced as European. If they are American, early exercise passes "
            'for mispricing; pricer="american" allows for it.'
        )
    elif not pricer.is_american:
        style = "American" if analysis.american else "European"
        yield (
            f"Mispricing and forecasts use the pricer that you chose ({pricer}) in place of "
            f"Black-Scholes. The surfaces and the race do not, and take the options as {style}."
        )


def _description(analysis: Analysis) -> JournalTable:
    chain = analysis.chain
    return describe(
        chain.quotes.frame,
        cells=analysis.cells,
        puts=chain.puts,
        expiry_time=chain.expiry_time,
        **analysis.pricer.options,
    ).table()


def sample_section(analysis: Analysis) -> Section:
    quotes = analysis.quotes
    puts, style = int(quotes.puts.sum()), ", priced as American" * analysis.pricer.is_american
    kinds = [
        f"{n:,} {kind}" for kind, n in {"calls": len(quotes) - puts, "puts": puts}.items() if n
    ]
    section = Section("The sample", f"The report uses {' and '.join(kinds)}{style}.")
    checked = [] if analysis.parity is None else analysis.parity.sentences[:1]
    notes = [note for note in sample_notes(quotes.sample) if note not in analysis.warnings]
    section.remarks += filter(None, [" ".join([*notes, *checked])])
    section.fold("Counts, prices, spreads and implied volatilities", lambda: _description(analysis))
    return section
