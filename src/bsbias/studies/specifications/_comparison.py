"""Sriplung's five specifications of the robust model, and the F-tests between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from bsbias._options._declare import takes
from bsbias._options._pricing import PricedSampleOptions
from bsbias._progress import progress_bar
from bsbias._summary import Summary, Table, format_pvalue, listing
from bsbias.data._quotes import sample_notes
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._read import Data
from bsbias.exceptions import NotNestedError
from bsbias.models.base._cautions import find_problems
from bsbias.models.base._clusters import robust_note
from bsbias.models.base._model import fit_quietly
from bsbias.models.base._results import fit_of
from bsbias.models.pricers._choice import split_pricer
from bsbias.models.sriplung.robust._model import RobustBSModel
from bsbias.models.sriplung.robust._results import RobustBSResults

# Each has its variance, its AR structure, and the specifications nested in it.
_SPECIFICATIONS = {
    "full": (
        "additive",
        "additive",
        ("constant_ar", "constant_variance", "no_ar", "constant_variance_no_ar"),
    ),
    "constant_ar": ("additive", "constant", ("no_ar", "constant_variance_no_ar")),
    "constant_variance": ("constant", "additive", ("constant_variance_no_ar",)),
    "no_ar": ("additive", None, ("constant_variance_no_ar",)),
    "constant_variance_no_ar": ("constant", None, ()),
}
_COLUMNS = ("df_resid", "ssr", "scale", "rsquared", "durbin_watson", "aic", "bic")


@dataclass(frozen=True, repr=False, eq=False)
class SpecificationComparison:
    """What `compare_specifications` returns.

    Attributes
    ----------
    results : dict
        Each specification's results, by name.
    tests : DataFrame
        The F-test of each specification against each larger one. ``pvalue`` is classical, and
        ``robust_pvalue`` allows for errors that last and move together.
    """

    results: dict[str, RobustBSResults]
    tests: pd.DataFrame
    _notes: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """A row for each specification, in the vocabulary of the results."""
        columns = {name: [getattr(fit, name) for fit in self.results.values()] for name in _COLUMNS}
        return pd.DataFrame(columns, index=pd.Index(list(self.results), name="specification"))

    def summary(self) -> Summary:
        """The fits and their tests (Sriplung's Tables 5.9 to 5.12)."""
        table, full = self.table, self.results["full"]
        facts = {"Observations": full.nobs, "Lag": f"by {fit_of(full).panel.lag}"}
        facts |= {f"Lowest {name.upper()}": table[name].idxmin() for name in ("aic", "bic")}
        shown = table.set_axis(["df", "SSE", "MSE", "R2", "DW", "AIC", "BIC"], axis=1)
        notes = [
            "pvalue is Sriplung's classical test, which needs the larger model's innovations to be "
            "independent, with equal variances. " + robust_note(fit_of(full).panel.quotes),
            *self._notes,
        ]
        for name, fit in self.results.items():  # failed assumptions are said once, of the full one
            problems = fit.problems if fit is full else find_problems(fit_of(fit))
            notes += [f"{name}: {text}" for text in problems]
        formats = {"SSE": ".7g", "R2": ".5f", "DW": ".2f", "AIC": ".0f", "BIC": ".0f"}
        tests = self.tests[["robust_pvalue", "pvalue", "fvalue", "df_num"]]
        tests = tests.rename(columns={"robust_pvalue": "robust"})
        return Summary(
            "Specifications of the robust model",
            facts=facts,
            tables=[
                Table(shown.rename_axis(None), formats=formats),
                Table(tests, "Nested F-tests", {"robust": format_pvalue}),
            ],
            notes=[*notes, *sample_notes(full.sample)],
        )

    def __repr__(self) -> str:
        return str(self.summary())


@takes(PricedSampleOptions)
def compare_specifications(
    data: Data, *, stationary: bool = False, **options: Unpack[PricedSampleOptions]
) -> SpecificationComparison:
    """Fit Sriplung's models 5.5 to 5.9 to the same rows, and test each against the larger ones.

    They are ``full``, ``constant_ar``, ``constant_variance``, ``no_ar`` and
    ``constant_variance_no_ar``. Each also starts from the fits nested in it, so that its SSE is
    never above theirs.

    Parameters
    ----------
    data : DataFrame or path
    stationary, pricer, psi, **options
        As in `RobustBSModel`, apart from the four structures.

    Returns
    -------
    SpecificationComparison
        The five fits, a table of their criteria, and the nested F-tests.

    References
    ----------
    Sriplung, K. (1993). Mispricing in the Black-Scholes model: an exploratory analysis.
    Dissertation, Iowa State University.

    Examples
    --------
    >>> import bsbias
    >>> bsbias.compare_specifications(bsbias.load_example()).table["df_resid"].tolist()
    [3664, 3672, 3672, 3673, 3681]
    """
    pricer, sample = split_pricer(options)
    panel = arrange(data, **sample)
    models = {
        name: RobustBSModel(
            panel, variance=variance, ar=ar, stationary=stationary, **pricer.options
        )
        for name, (variance, ar, _) in _SPECIFICATIONS.items()
    }
    fits: dict[str, RobustBSResults] = {}
    for name in progress_bar(list(models)[::-1], "specifications", None):
        fits[name] = fit_quietly(models[name], *(fits[small] for small in _SPECIFICATIONS[name][2]))
    rows = []
    notes: dict[str, list[str]] = {}
    for large, (_, _, nested) in _SPECIFICATIONS.items():
        for small in nested:
            try:
                test = fits[large].compare_f_test(fits[small])
                found = (test.fvalue, test.df_num, test.df_denom, test.pvalue, test.robust_pvalue)
                remarks = test.notes[1:]
            except NotNestedError as error:  # one class, say, makes "additive" "constant"
                found, remarks = (np.nan, 0, fits[large].df_resid, np.nan, np.nan), (str(error),)
            rows.append((large, small, *found))
            for remark in remarks:
                notes.setdefault(remark, []).append(f"{large} against {small}")
    columns = ["larger", "restricted", "fvalue", "df_num", "df_denom", "pvalue", "robust_pvalue"]
    tests = pd.DataFrame(rows, columns=columns).set_index(columns[:2])
    explained = tuple(f"{listing(pairs)}: {remark}" for remark, pairs in notes.items())
    return SpecificationComparison({name: fits[name] for name in models}, tests, explained)
