"""One self-contained HTML page with the whole analysis of one underlying."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, Unpack

from jinja2 import Environment

from bsbias._files import write_atomically
from bsbias._options._declare import takes
from bsbias._options._pricing import PricedSampleOptions
from bsbias._progress import progress_bar
from bsbias._summary import Summary
from bsbias._tables._table import JournalTable
from bsbias._version import __version__
from bsbias.data._quotes import sample_notes
from bsbias.data.sample._read import Data
from bsbias.exceptions import SpecificationError, _collect_warnings, _spelt
from bsbias.models.pricers._choice import split_pricer
from bsbias.report._analysis import Analysis
from bsbias.report._forecasts import forecast_section
from bsbias.report._movement import movement_section
from bsbias.report._race import race_section
from bsbias.report._sample import cautions, sample_section
from bsbias.report._section import Section
from bsbias.report._sriplung import Sriplung
from bsbias.report._where import where_section


def _sections(analysis: Analysis) -> list[Section]:
    sriplung = Sriplung(analysis)
    steps: list[tuple[str, Callable[[], Section]]] = [
        ("mispricing", partial(where_section, analysis, sriplung)),
        ("factors", partial(movement_section, analysis)),
        ("models", partial(race_section, analysis)),
        ("forecasts", partial(forecast_section, analysis)),
        ("sample", partial(sample_section, analysis)),
    ]
    asked = analysis.stationary or analysis.lag != "cell"
    if analysis.suits_sriplung or asked or not analysis.quotes.puts.any():
        steps.insert(1 if analysis.suits_sriplung else len(steps), ("Sriplung", sriplung.section))
    sections: list[Section] = []
    # Each section notes its own problems.
    with _collect_warnings(), progress_bar(steps, "report", analysis.progress) as bar:
        for name, make in bar:
            bar.set_postfix_str(name, refresh=bool(analysis.progress or sections))
            sections.append(make())
    return sections


def _page(said: list[str], **content: Any) -> str:
    """``said`` has the notes on the sample, which no table need repeat."""

    def with_notes(table: Summary | JournalTable) -> tuple[str, list[str]]:
        """A journal's notes are set beneath its table, where they cannot widen it."""
        notes = [_spelt(note) for note in table.notes if note not in said]
        table.notes, beneath = ([], notes) if isinstance(table, JournalTable) else (notes, [])
        return table.as_html(), beneath

    template = resources.files("bsbias.report").joinpath("page.html").read_text("utf-8")
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {"spelt": _spelt, "with_notes": with_notes}
    return environment.from_string(template).render(version=__version__, **content)


@takes(PricedSampleOptions)
def write_report(
    data: Data,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    stationary: bool = False,
    progress: bool | None = None,
    **options: Unpack[PricedSampleOptions],
) -> Path:
    """Analyse one underlying, and write one HTML page that needs no other file and no network.

    The page answers three questions: where Black-Scholes is wrong and how that moves
    (`PanelBSModel`, `SurfaceModel`), which model does better (`compare_models`), and what forecasts
    best (`backtest`). Each sentence of its opening links to the table that it was made from. A
    long sample's race is run on at most 30 evenly spaced periods, and the page says so. A part that
    the data cannot support is replaced by the reason.

    Sriplung's analysis leads for call trades over two months at most. It is folded away for other
    samples of calls. With puts it is left out, unless ``stationary`` or ``lag`` asks for it.

    Parameters
    ----------
    data : DataFrame or path
    path : path
        Where to write.
    title : str, optional
    stationary : bool
        As in `RobustBSModel`.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or notebook and after two seconds.
    **options
        As in `RobustBSModel`: ``cells``, ``lag``, ``pricer``, ``puts``, ``expiry_time``, and those
        of `read_quotes`. Unless ``puts`` is given, all but Sriplung's analysis use the puts.

    Returns
    -------
    pathlib.Path
        The page that was written.
    """
    if options.pop("weights", None) is not None:
        raise SpecificationError(
            "The report's tests estimate their own weights. Leave weights out."
        )
    pricer, rest = split_pricer(options)
    analysis = Analysis(data, pricer, rest, stationary=stationary, progress=progress)
    sections, quotes, dates = _sections(analysis), analysis.quotes, analysis.dates
    name = str(quotes.column("underlying").iloc[0]) if "underlying" in quotes.frame else None
    source = Path(data).name if isinstance(data, str | os.PathLike) else None
    subject, source = (name, source) if name else (source, None)
    facts = [f"{len(quotes):,} prices", " to ".join(dict.fromkeys(dates[:1] + dates[-1:])), source]
    text = _page(
        sample_notes(quotes.sample),
        title=title or "Black-Scholes mispricing" + (f": {subject}" if subject else ""),
        facts=list(filter(None, facts)),
        simulated=name == "SIMULATED",
        inputs=[] if analysis.parity is None else analysis.parity.problems,
        cautions=list(dict.fromkeys(cautions(analysis))),
        sections=sections,
        exhibits=[exhibit for section in sections for exhibit in section.exhibits],
    )
    write_atomically(path, text)
    return Path(path)
