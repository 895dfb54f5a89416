"""One self-contained HTML page with the whole analysis of one underlying."""

from __future__ import annotations

import os
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any, Unpack

from jinja2 import Environment
from tqdm.auto import tqdm

from bsbias._files import write_atomically
from bsbias._options._declare import takes
from bsbias._options._pricing import PricedSampleOptions
from bsbias._options._sample import Lag, SampleOptions
from bsbias._summary import Summary, Table
from bsbias._typing import check_choice
from bsbias._version import __version__
from bsbias.data._quotes import sample_notes
from bsbias.data.sample._panel import Panel, arrange
from bsbias.data.sample._parity_gap import parity_gap
from bsbias.data.sample._read import Data
from bsbias.exceptions import BSBiasError, SpecificationError, _collect_warnings, _spelt
from bsbias.models.panel._model import PanelBSModel, by_contract
from bsbias.models.panel._results import PanelResults
from bsbias.models.pricers._choice import split_pricer
from bsbias.models.pricers._protocol import Pricer
from bsbias.report._forecasts import Forecasts
from bsbias.report._sample import dates_of, sample_section
from bsbias.report._section import Section, answer, once
from bsbias.report._smile import Smile
from bsbias.report._sriplung import Sriplung


class _Analysis:
    """Every study, on the whole ``chain`` or on the rows and series of Sriplung's analysis."""

    def __init__(
        self, data: Data, pricer: Pricer, stationary: bool, options: SampleOptions
    ) -> None:
        lag, puts = options.pop("lag", "cell"), options.get("puts", "drop")
        check_choice("lag", lag, Lag)
        self.chain = chain = by_contract(data, [], {"puts": "keep", **options})
        self.parity = parity_gap(chain.quotes, chain.expiry_time)
        self._pricer = pricer

        def classic() -> Panel:
            cells, clock = options.get("cells", "auto"), chain.expiry_time
            return arrange(chain.quotes.frame, lag=lag, cells=cells, puts=puts, expiry_time=clock)

        self.sriplung = Sriplung(once(classic), pricer, stationary)
        self.forecasts = Forecasts(chain, self.sriplung.panel, pricer, stationary)
        self.fit = once(self._fit)
        self.smile = once(lambda: Smile(self.fit()))

    def _fit(self) -> PanelResults:
        with _collect_warnings():  # the cautions list its problems
            return PanelBSModel(self.chain, **self._pricer.options).fit()

    def findings(self) -> list[tuple[str, str]]:
        return [
            ("Where is the mispricing?", answer(lambda: self.smile().across_strikes())),
            ("Is volatility constant?", answer(lambda: self.smile().across_maturities())),
            ("Which forecast is best?", self.forecasts.finding()),
        ]

    def pictures(self) -> Section:
        section = Section("", "")
        section.draw(lambda ax: self.fit().plot_smile(ax), "The smile by maturity")
        if dates_of(self.chain) and section.figures and len(self.fit().volatility) > 1:
            section.draw(lambda ax: self.fit().plot_volatility(ax), "Volatility through time")
        return section

    def cautions(self) -> list[str]:
        quotes, cautions, dates = self.chain.quotes, [], len(dates_of(self.chain))
        if dates < 10:
            span = "one date" if dates <= 1 else f"{dates} dates"
            cautions.append(f"The sample has {span}, so nothing here need hold on other days.")
        try:
            cautions += self.fit().problems
        except BSBiasError:
            cautions.append("The panel model could not be fitted; its section says why.")
        if "rate" in self.chain.read_with and "forward" in quotes.frame:
            cautions.append(
                "An implied rate is made from the prices, so it flatters the forecasts."
            )
        if self.parity is None and not quotes.on_future:
            cautions.append(
                "A wrong rate, dividend or spot passes for mispricing, and these quotes give no "
                "check of them by put-call parity."
            )
        if self._pricer.is_default:
            cautions.append(
                "The options are priced as European. If they are American, early exercise passes "
                'for mispricing; pricer="american" allows for it.'
            )
        return [*cautions, *sample_notes(quotes.sample)]

    def mispricing(self) -> Section:
        section = Section(
            "Mispricing",
            "The panel model gives each period its own level of volatility, and each cell an "
            "effect on it. Black-Scholes says that every effect is zero. The intervals allow for "
            "errors that last and that move together.",
        )
        section.draw(lambda ax: self.fit().plot_mispricing(ax), "Heat map of mispricing by cell")
        section.add(lambda: self.fit().summary())
        section.add(
            lambda: Summary("Every column, by cell", tables=[Table(self.fit().mispricing())]),
            folded=True,
        )
        return section

    def steps(self) -> dict[str, Callable[[], Section]]:
        """The page's sections in order, by the words that the progress bar shows."""
        return {
            "panel model": self.mispricing,
            "forecasts": self.forecasts.section,
            "sample": lambda: sample_section(self.chain, self.parity),
            "Sriplung's tests": self.sriplung.volatility,
            "Sriplung's model": self.sriplung.model,
            "residuals": self.sriplung.residuals,
        }

    def content(self, progress: bool | None) -> dict[str, Any]:
        sections: list[Section] = []
        said = sample_notes(self.chain.quotes.sample)
        hidden, delay = None if progress is None else not progress, 0 if progress else 2
        with tqdm(self.steps().items(), "report", disable=hidden, delay=delay, leave=False) as bar:
            for name, make in bar:
                bar.set_postfix_str(name, refresh=bool(progress or sections))
                with _collect_warnings():  # a section's summaries note their own problems
                    sections.append(section := make())
                for summary, _ in section.summaries if name != "sample" else ():
                    summary.notes = [_spelt(note) for note in summary.notes if note not in said]
        return {
            "inputs": [] if self.parity is None else self.parity.problems,
            "findings": self.findings(),
            "pictures": self.pictures(),
            "cautions": self.cautions(),
            "sections": sections,
        }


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

    The page opens with `PanelBSModel`'s findings in plain sentences, and has Sriplung's analysis
    after. A part that the data cannot support is replaced by the reason.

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
        of `read_quotes`. Unless ``puts`` is given, the panel model and the backtest use the puts,
        and Sriplung's analysis leaves them out.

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
    with _collect_warnings() as warnings:
        analysis = _Analysis(data, pricer, stationary, rest)
        content = analysis.content(progress)
    content["cautions"] = list(dict.fromkeys([*warnings, *content["cautions"]]))
    quotes, dates = analysis.chain.quotes, dates_of(analysis.chain)
    name = str(quotes.column("underlying").iloc[0]) if "underlying" in quotes.frame else None
    source = Path(data).name if isinstance(data, str | os.PathLike) else None
    subject, source = (name, source) if name else (source, None)
    facts = [f"{len(quotes):,} prices", " to ".join(dict.fromkeys(dates[:1] + dates[-1:])), source]
    template = resources.files("bsbias.report").joinpath("page.html").read_text("utf-8")
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["spelt"] = _spelt
    text = environment.from_string(template).render(
        title=title or "Black-Scholes mispricing" + (f": {subject}" if subject else ""),
        facts=list(filter(None, facts)),
        simulated=name == "SIMULATED",
        version=__version__,
        **content,
    )
    write_atomically(path, text)
    return Path(path)
