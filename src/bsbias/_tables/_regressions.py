"""Regressions side by side."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsbias._tables._block import Block, decimals
from bsbias._tables._table import JournalTable
from bsbias.exceptions import SpecificationError

_CONSTANTS = {"Intercept": "Constant", "const": "Constant"}
_LEVEL = re.compile(r"\[T\.([^]]*)\]")  # how patsy names a dummy
_NEEDED = ("params", "bse", "pvalues")


def regression_table(
    results: Sequence[Any] | Mapping[str, Any],
    *,
    names: Mapping[str, str] | None = None,
    digits: int | None = None,
    caption: str = "Regressions",
    label: str | None = None,
    notes: Iterable[str] = (),
) -> JournalTable:
    """Set regressions side by side, with standard errors in brackets and stars.

    Parameters
    ----------
    results : sequence or mapping of results
        Ours, or those of statsmodels: anything with ``params``, ``bse`` and ``pvalues``, and
        perhaps ``nobs`` and ``rsquared``. A mapping's keys head the columns. Otherwise the
        dependent variables do.
    names : mapping, optional
        Words to show in place of the names of regressors and dependent variables.
    digits : int, optional
        The decimals. By default each row's typical standard error has two significant digits.
    caption, label : str, optional
        For the table's head, and for LaTeX to refer to it by.
    notes : sequence of str
        Sentences to put beneath it.

    Returns
    -------
    JournalTable

    Examples
    --------
    >>> import bsbias, statsmodels.formula.api as smf
    >>> data = bsbias.load_example()
    >>> fits = [smf.ols(f, data).fit() for f in ("price ~ spot", "price ~ spot + strike")]
    >>> table = bsbias.regression_table(fits, names={"strike": "Strike price"})
    >>> "Strike price" in table.as_latex()
    True
    """
    if digits is not None and not (isinstance(digits, int) and 0 <= digits <= 15):
        raise SpecificationError(f"digits must be a whole number from 0 to 15; got {digits!r}.")
    given = results.values() if isinstance(results, Mapping) else results
    fits = list(given) if isinstance(given, Iterable) else [given]
    _check(fits)
    # Our own regressions know words for their terms.
    own_words = {term: word for fit in fits for term, word in getattr(fit, "_words", {}).items()}
    words = _CONSTANTS | own_words | dict(names or {})
    heads = [words.get(name, name) for name in map(_response, fits)]
    heads = list(map(str, results)) if isinstance(results, Mapping) else heads
    columns = pd.MultiIndex.from_arrays([heads, [f"({k + 1})" for k in range(len(fits))]])
    terms = [_terms(fit, words) for fit in fits]
    order = list(dict.fromkeys(term for own in terms for term in own))

    def side_by_side(attribute: str) -> pd.DataFrame:
        found = [
            pd.Series(np.asarray(getattr(fit, attribute), float), own).reindex(order)
            for fit, own in zip(fits, terms, strict=True)
        ]
        return pd.concat(found, axis=1).set_axis(columns, axis=1)

    values, errors, pvalues = map(side_by_side, _NEEDED)
    by_row = [[decimals(values.loc[term], errors.loc[term])] * len(fits) for term in order]
    places = pd.DataFrame(by_row, order, columns) if digits is None else digits
    blocks = [Block(values, errors=errors, pvalues=pvalues, digits=places)]
    facts = pd.DataFrame([_facts(fit) for fit in fits], columns, dtype=object).T
    blocks += [Block(facts, digits=3)] if len(facts) else []
    own = [notes] if isinstance(notes, str) else list(notes)
    return JournalTable(blocks, caption=caption, label=label, notes=[*own, *_notes(fits)])


def _check(fits: Sequence[Any]) -> None:
    if not fits:
        raise SpecificationError("There are no regressions to show. Give a list of results.")
    for number, fit in enumerate(fits, 1):
        if not all(hasattr(fit, name) and np.ndim(getattr(fit, name)) == 1 for name in _NEEDED):
            raise SpecificationError(
                f"Regression {number} is a {type(fit).__name__}, which has no params, bse and "
                "pvalues with one value for each term. Give what fit() or regress() returns."
            )


def _response(fit: Any) -> str:
    name = getattr(getattr(fit, "model", None), "endog_names", "")
    return name if isinstance(name, str) else ""


def _terms(fit: Any, words: Mapping[str, str]) -> list[str]:
    unnamed = [f"x{k + 1}" for k in range(len(fit.params))]
    found = getattr(fit.params, "index", None)
    if not isinstance(found, pd.Index):
        found = getattr(getattr(fit, "model", None), "exog_names", None) or unnamed
    terms = [words.get(term, _LEVEL.sub(r" = \1", term)) for term in map(str, found)]
    if len(set(terms)) < len(terms):
        raise SpecificationError(
            f"Two terms of one regression would have one name, among {', '.join(terms)}. Give "
            "each its own in names=."
        )
    return terms


def _facts(fit: Any) -> dict[str, float]:
    facts = {"Observations": round(fit.nobs)} if hasattr(fit, "nobs") else {}
    return facts | ({"R²": fit.rsquared} if hasattr(fit, "rsquared") else {})


def _notes(fits: Sequence[Any]) -> list[str]:
    """The kind of standard errors, and each fit's own ``problems``, with the columns concerned."""
    said: dict[str, list[str]] = {}
    for number, fit in enumerate(fits, 1):
        kind = getattr(fit, "cov_type", None)
        kind = "classical" if kind == "nonrobust" else kind
        own = [f"Covariance: {kind.replace('_', '-')}."] if isinstance(kind, str) else []
        for sentence in dict.fromkeys([*own, *getattr(fit, "problems", ())]):
            said.setdefault(sentence, []).append(f"({number})")
    return [
        "Standard errors are in brackets.",
        *(s if len(at) == len(fits) else f"{', '.join(at)} {s}" for s, at in said.items()),
    ]
