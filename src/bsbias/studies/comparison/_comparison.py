"""Fit several families to each period, and collect their errors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack, get_args

import numpy as np
import pandas as pd

from bsbias._options._comparison import DEFAULT_MODELS, ComparisonOptions
from bsbias._options._declare import describes, taken, takes
from bsbias._options._reading import ReadOptions
from bsbias._options._sample import CellOptions
from bsbias._progress import in_order
from bsbias.data.sample._read import Data
from bsbias.exceptions import EstimationWarning, InsufficientDataError, _warn
from bsbias.models.surface._model import settings_of
from bsbias.models.surface.periods._chain import Chain, Status, prepare
from bsbias.models.surface.periods._period import FitSettings, Period
from bsbias.models.surface.periods._sample import Batch, Name, Rules, cut, read_sample
from bsbias.models.surface.periods._series import with_staleness
from bsbias.models.surface.results._record import SurfaceRecord
from bsbias.studies.comparison._deltas import HullWhite
from bsbias.studies.comparison._entrants import HULL_WHITE, entrants_of
from bsbias.studies.comparison._record import ComparisonRecord
from bsbias.studies.comparison._results import ModelComparison
from bsbias.studies.comparison._round import Outcome, Round, Sheet, play
from bsbias.studies.comparison._sample import ComparedSample
from bsbias.studies.comparison._scores import Measure, Scores

Model = str | Callable[..., Any] | Mapping[str, Any]


@describes(ComparisonOptions, without=ReadOptions)
@takes(ComparisonOptions, puts="keep")
def compare_models(
    data: Data,
    models: Sequence[Model] | Mapping[str, Model] = DEFAULT_MODELS,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[ComparisonOptions],
) -> ModelComparison:
    """Fit several models to each period, and find which prices and hedges best.

    Each is scored in four ways. "in_sample" is on the quotes that it was fitted to. "held_out" is
    on every third strike, after a second fit without those. "next" is on the next period's quotes,
    with the parameters kept and the new spot. "hedging" is the gain of an option less that of its
    minimum-variance delta in the underlying, up to the next period.

    All are scored on the same rows: those that `SurfaceModel` fits, which are mostly out of the
    money and are chosen before any fit. A fit's outliers count too. Only a wild quote, with over
    twice or under half the implied volatility of its neighbours, does not.

    Parameters
    ----------
    data : DataFrame or path
        Anything that `read_quotes` reads, on one underlying or several. It is never changed.
    models : sequence or mapping, optional
        Each is a family's name, or a dict with the ``family`` and any of ``parameters``, ``fixed``
        and ``loss`` as in `SurfaceModel`, and a ``name``. A mapping's keys are the names. A model's
        own loss is only fitted by: all are scored by the comparison's. By default, "black_scholes",
        "ad_hoc", "merton", "heston" and "flexible".
    n_jobs : int, optional
        Worker processes; -1 is one for each core. The results do not depend on it.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or notebook and after two seconds.
    <options>
    **options
        Those of `read_quotes`, such as the screens ``min_days=`` and ``max_spread=``.

    Returns
    -------
    ModelComparison

    Warns
    -----
    EstimationWarning
        If a model fails in some period.

    References
    ----------
    Bakshi, Cao and Chen (1997); Christoffersen and Jacobs (2004); Dumas, Fleming and Whaley (1998);
    Hansen, Lunde and Nason (2011); Hull and White (2017).

    Examples
    --------
    >>> import bsbias
    >>> chain = bsbias.simulate_chain(days=10, model="heston")
    >>> race = bsbias.compare_models(chain, models=["black_scholes", "heston"])
    >>> race.errors().columns.tolist()
    ['in_sample', 'held_out', 'next', 'hedging', 'failures']
    >>> race.confidence_set("held_out")
    ['heston']
    """
    cells = taken(options, CellOptions)["cells"]
    shared, span, reading = settings_of("black_scholes", None, None, options, data)
    entrants = entrants_of(models, shared)
    quotes, rules = read_sample(data, span, reading)
    sample = ComparedSample.of(quotes, cells, rules.span)
    pieces = list(cut(quotes, rules.span))
    calls = [(*piece, shared.american) for piece in with_staleness(pieces, {})]
    chains: dict[Name, list[Chain]] = {}
    prepared = in_order(prepare, calls, len(calls), "forwards", n_jobs, progress)
    for (name, _), chain in zip(pieces, prepared, strict=True):
        chains.setdefault(name, []).append(chain)

    rounds = {name: _rounds(own, shared, rules, sample) for name, own in chains.items()}
    games = [(game, entrants) for own in rounds.values() for game in own]
    skipped = Counter(_why_unscored(game.chain) for game, _ in games if game.number is None)
    if skipped.total() == len(games):
        raise InsufficientDataError(
            "No period has a quote with an implied volatility. Check the prices' units and kinds."
        )
    played = iter(in_order(play, games, len(games), "models", n_jobs, progress))
    outcomes = {name: [next(played) for _ in own] for name, own in rounds.items()}
    for own in outcomes.values():
        _add_hull_white(own, lag=rules.span != "time")

    every = [outcome for own in outcomes.values() for outcome in own]
    scores = {
        measure: _scores(measure, sheets, list(entrants), shared, sample)
        for measure in get_args(Measure)
        if (sheets := [each.sheets[measure] for each in every if measure in each.sheets])
    }
    fits = {
        model: SurfaceRecord(
            settings,
            rules,
            {name: tuple(_fits(model, chains[name], own)) for name, own in outcomes.items()},
            (Batch.of(quotes),),
        )
        for model, settings in entrants.items()
    }
    failures = {
        model: [each.failures[model] for each in every if model in each.failures]
        for model in entrants
    }
    record = ComparisonRecord(shared, sample, fits, scores, failures, skipped)
    if not record.measures:
        raise InsufficientDataError(f"No model could be scored. {' '.join(record.problems)}")
    for problem in record.problems:
        _warn(problem, EstimationWarning)
    return ModelComparison(record)


def _why_unscored(chain: Chain) -> str:
    if not (chain.status == Status.FITTED).any():
        return "no usable quote"
    return "the same prices as the period before" if chain.staleness.repeated else ""


def _rounds(
    chains: Sequence[Chain], shared: FitSettings, rules: Rules, sample: ComparedSample
) -> list[Round]:
    """One underlying's. Nothing is forecast or held across a split."""
    rounds = [Round(chain, shared) for chain in chains]
    places = [place for place, chain in enumerate(chains) if not _why_unscored(chain)]
    implied = frozenset([*rules.implied, "forward"] if rules.implied else [])
    # A period that spans some time has its surface only at the end, too late for its own trades.
    lag = int(rules.span != "time")
    for number, place in enumerate(places):
        near = [chains[later] for later in places[number : number + 2 + lag]]
        near = [chain for chain in near if sample.era(chain.rows) == sample.era(near[0].rows)]
        later = near[1] if len(near) > 1 else None
        held = (near[-2], near[-1]) if len(near) == 2 + lag else None
        rounds[place] = Round(near[0], shared, number, later, held, implied)
    return rounds


def _add_hull_white(outcomes: Sequence[Outcome], *, lag: bool) -> None:
    """Walk through one underlying's hedges, each with the rule as it stood at the opening."""
    rule, waiting = HullWhite(), []
    for outcome in outcomes:
        if held := outcome.positions:
            outcome.sheets["hedging"].answers[HULL_WHITE] = held.shares(rule.delta(held))
            waiting.append(held)
            if len(waiting) > lag:
                rule.learn(waiting.pop(0))


def _fits(model: str, chains: Sequence[Chain], outcomes: Sequence[Outcome]) -> Iterator[Period]:
    """A worker returns a copy of the chain, which need not be kept."""
    for chain, outcome in zip(chains, outcomes, strict=True):
        yield replace(outcome.fits[model], chain=chain)


def _scores(
    measure: str,
    sheets: Sequence[Sheet],
    models: list[str],
    shared: FitSettings,
    sample: ComparedSample,
) -> Scores:
    place = sample.place[np.concatenate([sheet.rows.order for sheet in sheets])]
    columns = ((sheet.wild, sheet.market, sheet.exposure) for sheet in sheets)
    wild, market, exposure = map(np.concatenate, zip(*columns, strict=True))
    names = sheets[0].answers
    answers = {name: np.concatenate([sheet.answers[name] for sheet in sheets]) for name in names}
    unit = np.ones(len(place))
    if measure == "hedging" or shared.loss == "price":
        unit = sample.quotes.spot[place] / 100 if sample.underlyings > 1 else unit
    elif shared.loss == "relative":
        unit = market
    rows = place, sample.period[place], wild, market, exposure, unit
    return Scores(measure, models, *rows, pd.DataFrame(answers))
