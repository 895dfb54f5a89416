"""Between a fit of surfaces and the plain record of a ``bsbias-surface`` file.

The keys here are the format's, and never change. A family's saved parameters mean what its form
makes of them, so a change to a form's prices takes a new family or a new version.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, get_args

from numpy.typing import NDArray

from bsbias._options._surface import Loss
from bsbias.exceptions import SpecificationError
from bsbias.models.surface.calibration._calibrator import Calibration
from bsbias.models.surface.families._protocol import Outline
from bsbias.models.surface.families._registry import FAMILIES
from bsbias.models.surface.periods._chain import Chain
from bsbias.models.surface.periods._forwards import Basis
from bsbias.models.surface.periods._period import FitSettings, Period
from bsbias.models.surface.periods._rows import ChainRows
from bsbias.models.surface.periods._sample import Batch, Name, Rules
from bsbias.models.surface.periods._stale import Staleness
from bsbias.models.surface.results._record import SurfaceRecord
from bsbias.storage._surface import SavedSurfaces

# For each part of a period: its arrays, and its single values.
_KEYS = {
    "rows": (
        "order time expiry maturity strike is_put price bid ask spot forward rate on_future "
        "dividends ex_dividends",
        "",
    ),
    "staleness": ("spot stale", "repeated"),
    "basis": ("maturities values errors pairs", ""),
    "chain": ("expiry time_value status", ""),
    "outline": ("maturities volatilities", "skew quotes log_moneyness_range volatility_range"),
    "fit": (
        "params factors standard_errors weights fitted",
        "deviation effective_parameters converged",
    ),
}


def _flatten(name: Name, period: Period) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    chain = period.chain
    parts = {"rows": chain.rows, "staleness": chain.staleness, "basis": chain.basis}
    parts |= {"chain": chain, "outline": period.outline, "fit": period.fit}
    values: dict[str, Any] = {"underlying": name, "failure": period.failure}
    arrays: dict[str, NDArray[Any]] = {}
    for part, source in parts.items():
        for found, keys in zip((arrays, values), _KEYS[part], strict=True) if source else ():
            found |= {f"{part}.{key}": getattr(source, key) for key in keys.split()}
    return values, arrays


def _period(flat: Mapping[str, Any], settings: FitSettings) -> Period:
    def part(name: str) -> dict[str, Any]:
        return {key: flat[f"{name}.{key}"] for key in " ".join(_KEYS[name]).split()}

    rows = part("rows")
    for name in ("dividends", "ex_dividends"):
        rows[name] = rows[name].reshape(len(rows["order"]), len(rows[name]) // len(rows["order"]))
    basis, staleness = Basis(**part("basis")), Staleness(**part("staleness"))
    chain = Chain(ChainRows(**rows), staleness, basis=basis, **part("chain"))
    if flat["failure"]:
        return Period(chain, settings, failure=str(flat["failure"]))
    return Period(chain, settings, Outline(**part("outline")), Calibration(**part("fit")))


def to_saved(record: SurfaceRecord) -> SavedSurfaces:
    settings, rules = record.settings, record.rules
    if FAMILIES.get(settings.family.name) != settings.family:
        raise SpecificationError(
            "A fit with your own family cannot be saved, since a saved file runs no code. Keep its "
            "params and marks() as tables, or pickle it."
        )
    options: dict[str, Any] = {
        "family": settings.family.name,
        "loss": settings.loss,
        "fixed": dict(settings.fixed),
    }
    options |= {"american": settings.american, "puts": rules.puts, "span": rules.span}
    options |= {"expiry_time": rules.expiry_time, "intraday": rules.intraday}
    periods = [_flatten(name, each) for name, own in record.history.items() for each in own]
    batches = [(batch.sample, batch.labels, batch.crossed) for batch in record.batches]
    return SavedSurfaces(options, rules.reading, periods, batches)


def from_saved(saved: SavedSurfaces) -> SurfaceRecord:
    options = saved.options
    if options["loss"] not in get_args(Loss) or not saved.periods:
        raise ValueError("it has no periods, or an unknown loss")
    fixed = {str(name): float(value) for name, value in options["fixed"].items()}
    settings = FitSettings(FAMILIES[options["family"]], options["loss"], options["american"], fixed)
    own = {key: options[key] for key in ("puts", "expiry_time", "intraday", "span")}
    rules = Rules(**own, reading=saved.reading)
    history: dict[Name, list[Period]] = {}
    for values, arrays in saved.periods:
        values = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
        history.setdefault(values["underlying"], []).append(_period({**values, **arrays}, settings))
    periods = {name: tuple(own) for name, own in history.items()}
    return SurfaceRecord(settings, rules, periods, tuple(Batch(*each) for each in saved.batches))
