"""From a formula to a regression's response and regressors, a row for each period.

``lag``, ``diff`` and ``after`` need the periods' order, which patsy does not know. Each call is
worked out first and stands in the formula as a column, so what is left passes the usual guard.
"""

from __future__ import annotations

import ast
import difflib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import patsy

from bsbias._summary import listing
from bsbias._typing import Bools, Floats
from bsbias.exceptions import (
    AmbiguousDataError,
    InsufficientDataError,
    MissingColumnError,
    SpecificationError,
)
from bsbias.models.surface.factors._dated import Dated, flat, join, of_quotes
from bsbias.models.surface.factors._measure import FACTORS
from bsbias.models.surface.factors._series import FactorSeries
from bsbias.models.surface.factors._timeline import Timeline
from bsbias.models.terms._formula import Formula, formula_variables
from bsbias.models.terms._size import check_text, quoted

_TOKENS = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])(?:lag|diff|after)\s*\(|[()~]""")
_PART = re.compile(r"""(?<=he formula )(['"])~(?:\\.|(?!\1).)*\1""")
_POINTER = re.compile(r"\n    .*\n +\^+")  # patsy's copy of a part, with the fault underlined
_USAGE = 'Write lag(x), lag(x, 2), diff(x), diff(x, 5) or after("2024-03-01").'


class _Terms(Formula):
    @property
    def names(self) -> list[str]:
        return list(self._info.column_names)


@dataclass(frozen=True)
class _Call:
    """``argument`` is an expression in columns and earlier calls, or the date of ``after``."""

    text: str
    function: str
    argument: str
    steps: int


class _Parsed:
    """A formula's two sides, with a made-up column's name in place of each call."""

    def __init__(self, formula: str) -> None:
        self.calls: dict[str, _Call] = {}
        tildes = [m.start() for m in _TOKENS.finditer(str(formula)) if m[0] == "~"]
        if not isinstance(formula, str) or not tildes or not formula[: tildes[0]].strip():
            raise SpecificationError(
                f'The formula {formula!r} needs a factor on the left of "~", as in "skew ~ level". '
                'For its mean, write "skew ~ 1".'
            )
        try:
            check_text(formula)
        except (patsy.PatsyError, RecursionError) as error:
            raise SpecificationError(
                f"The formula {quoted(formula)} cannot be read: {error}"
            ) from None
        self._formula, self._stem = formula, "call" + "x" * formula.count("x")
        self.response = formula[: tildes[0]].strip()
        self.left = _numeric(self._replaced(self.response))
        self.right = "~ " + self._replaced(formula[tildes[0] + 1 :]).strip()
        with self.as_written():
            several = len(formula_variables("~ " + self._replaced(self.response))) > 1
        if several and re.fullmatch(r"\w+(\s*\+\s*\w+)+", self.response):
            raise SpecificationError("Regress one factor at a time, or put a sum inside I().")

    def _replaced(self, text: str) -> str:
        start, depth = None, 0
        for token in _TOKENS.finditer(text):
            if start is None and token[0].endswith("(") and token[0][0] in "lda":
                start = token.start()
            depth += 0 if start is None else token[0].endswith("(") - (token[0] == ")")
            if start is not None and not depth:
                name = self._named(text[start : token.end()])
                return text[:start] + name + self._replaced(text[token.end() :])
        return text

    def _named(self, text: str) -> str:
        function = text.partition("(")[0].strip()
        try:
            node = ast.parse(text, mode="eval").body
        except SyntaxError:
            node = None
        match function, node:
            case "after", ast.Call(args=[ast.Constant(value=str(argument))], keywords=[]):
                steps = 0
            case "lag" | "diff", ast.Call(args=[inner], keywords=[]):
                argument, steps = self._replaced(ast.unparse(inner)), 1
            case "lag" | "diff", ast.Call(
                args=[inner, ast.Constant(value=int(steps))], keywords=[]
            ) if steps > 0:
                argument = self._replaced(ast.unparse(inner))
            case _:
                raise SpecificationError(f"{quoted(text)} cannot be used in a formula. {_USAGE}")
        call = _Call(text, function, argument, steps)
        name = next((name for name, known in self.calls.items() if known == call), None)
        name = name or f"{self._stem}{len(self.calls)}_"
        self.calls[name] = call
        return name

    def spelt(self, text: str) -> str:
        """With the calls as the user wrote them."""
        return re.sub(rf"{self._stem}\d+_", lambda found: self.calls[found[0]].text, text)

    @contextmanager
    def as_written(self) -> Iterator[None]:
        """Errors quote the user's formula, and not the parts that were made of it."""
        try:
            yield
        except SpecificationError as error:
            text = _PART.sub(lambda _: quoted(self._formula), _POINTER.sub("", str(error)))
            raise SpecificationError(self.spelt(text)) from None

    def variables(self, *texts: str) -> list[str]:
        """The columns behind these parts of the formula, through any calls."""
        names: list[str] = []
        for name in (name for text in texts for name in formula_variables(text)):
            if (call := self.calls.get(name)) is None:
                names.append(name)
            elif call.function != "after":
                names += self.variables(_numeric(call.argument))
        return list(dict.fromkeys(names))


def _numeric(expression: str) -> str:
    return f"~ 0 + I(1.0 * ({expression}))"


def _evaluate(text: str, frame: pd.DataFrame, rows: Bools) -> tuple[Floats, list[str]]:
    """A formula's columns, learnt from these rows. They are missing where it has no value."""
    part = frame[formula_variables(text)][rows].reset_index(drop=True)
    for name in part.select_dtypes("category"):
        part[name] = part[name].cat.remove_unused_categories()
    if not part.shape[1]:
        part = pd.DataFrame({"constant": np.ones(len(part))})
    if re.search(r"(?:^|[~+*:-])\s*time\s*(?:$|[+*:-])", text):
        raise SpecificationError('time is not a number. Use trend, or after("2024-03-01").')
    terms = _Terms(text, part)
    found, covered = terms.matrix(part)
    matrix = np.full((len(frame), found.shape[1]), np.nan)
    matrix[np.flatnonzero(rows)[covered]] = found[covered]
    return matrix, terms.names


def _numbers(text: str, frame: pd.DataFrame, rows: Bools) -> Floats:
    """The columns of a response, or of the argument of ``lag`` or ``diff``."""
    try:
        return _evaluate(text, frame, rows)[0]
    except SpecificationError:
        others = frame[formula_variables(text)].select_dtypes(exclude=["number", "bool"])
        if others.columns.empty:
            raise
        raise SpecificationError(
            f'{others.columns[0]} is not a number, so it cannot be on the left of "~" or in lag() '
            'or diff(). Use a factor there, as in "skew ~ 1".'
        ) from None


def _complete(frame: pd.DataFrame, *texts: str) -> Bools:
    names = list(dict.fromkeys(name for text in texts for name in formula_variables(text)))
    return np.asarray(frame[names].notna().all(axis=1), dtype=bool)


class Design:
    """``rows`` marks the periods that are used, and ``left_out`` counts the others by reason."""

    def __init__(self, formula: str, data: Dated | None, series: FactorSeries) -> None:
        self.formula, self.series, self.timeline = formula, series, Timeline(series.record)
        self._parsed = parsed = _Parsed(formula)
        self.response = parsed.response
        with parsed.as_written():
            wanted = parsed.variables(parsed.left, parsed.right)
        self.factors = [name for name in wanted if name in FACTORS]
        self._frame, self.notes = self._columns(wanted, data)
        with parsed.as_written():
            frame = self._with_calls(self._frame)
            self._complete = _complete(frame, parsed.left, parsed.right)
            self.left_out = self._missing(wanted)
            self._require(self._complete)
            endog, exog, names = self._matrices(frame)
        self.rows: Bools = np.isfinite(endog) & np.isfinite(exog).all(axis=1)
        if count := int((self._complete & ~self.rows).sum()):
            self.left_out["a term is not a finite number"] = count
        self._require(self.rows)
        self.endog, self.exog = endog[self.rows], exog[self.rows]
        self.names = [parsed.spelt(name) for name in names]
        self._refuse_collinear()

    @cached_property
    def lags_its_response(self) -> bool:
        """Whether the regressors hold the response's own past."""
        parsed = self._parsed
        calls = [parsed.calls[n] for n in formula_variables(parsed.right) if n in parsed.calls]
        lagged = parsed.variables(*(_numeric(c.argument) for c in calls if c.function == "lag"))
        return bool(set(lagged) & set(parsed.variables(parsed.left)))

    def with_factors(self, values: Floats) -> tuple[Floats, Floats]:
        """The response and the regressors for each of several tables of the factors' values."""
        copies, count = values.shape[:2]
        frame = self._frame.take(np.tile(np.arange(count), copies)).reset_index(drop=True)
        own = {name: values[..., FACTORS.index(name)].ravel() for name in self.factors}
        endog, exog, _ = self._matrices(self._with_calls(frame.assign(**own)))
        endog, exog = endog.reshape(copies, count), exog.reshape(copies, count, -1)
        return endog[:, self.rows], exog[:, self.rows]

    def _columns(self, wanted: list[str], data: Dated | None) -> tuple[pd.DataFrame, list[str]]:
        timeline, theirs = self.timeline, pd.DataFrame() if data is None else flat(data, "data")
        frame = self.series.values.reset_index(drop=True).assign(
            time=timeline.times,
            trend=(timeline.times - timeline.times.min()) / np.timedelta64(365, "D"),
            underlying=pd.Categorical.from_codes(timeline.owners, pd.Index(timeline.names, object)),
        )
        if others := [name for name in wanted if name not in frame and name not in theirs]:
            quoted_columns = of_quotes(timeline.record)
            frame = frame.assign(**quoted_columns.filter(others))
            if unknown := [name for name in others if name not in frame]:
                known = dict.fromkeys([*frame, *quoted_columns, *map(str, theirs)])
                raise _unknown(unknown[0], list(known), data is None)
        names = [name for name in wanted if name in theirs and name not in ("time", "underlying")]
        if not names:
            return frame, []
        joined, notes = join(theirs, names, timeline)
        for name in set(names).intersection(FACTORS):
            own = pd.to_numeric(joined.pop(name), errors="coerce")
            if not np.allclose(own[own.notna()], frame[name][own.notna()], equal_nan=True):
                raise AmbiguousDataError(
                    f"{name!r} is a factor, and also a column of the data with other values. "
                    "Rename or drop that column."
                )
        return frame.assign(**joined), notes

    def _with_calls(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame may hold the periods several times over."""
        frame, timeline = frame.copy(), self.timeline
        copy, period = np.divmod(np.arange(len(frame)), len(timeline.owners))
        runs = copy * len(timeline.names) + timeline.owners[period]
        for name, call in self._parsed.calls.items():
            timeline.require_times(f"{call.function}()")
            if call.function == "after":
                frame[name] = (
                    1.0 * timeline.since(timeline.read([call.argument], "after()"))[period]
                )
                continue
            text = _numeric(call.argument)
            rows, values = _complete(frame, text), pd.Series(np.nan, frame.index)
            if rows.any():
                values[:] = _numbers(text, frame, rows)[:, 0]
            before = values.groupby(runs).shift(min(call.steps, len(frame)))
            frame[name] = before if call.function == "lag" else values - before
        return frame

    def _matrices(self, frame: pd.DataFrame) -> tuple[Floats, Floats, list[str]]:
        rows = np.resize(self._complete, len(frame))
        endog = _numbers(self._parsed.left, frame, rows)
        if endog.shape[1] > 1:
            raise SpecificationError(f"{self.response} must be one number for each period.")
        return endog[:, 0], *_evaluate(self._parsed.right, frame, rows)

    def _missing(self, wanted: list[str]) -> dict[str, int]:
        waiting, counts = ~self._complete, {}
        for name in wanted:
            absent = waiting & self._frame[name].isna().to_numpy()
            counts[f"no {name}"], waiting = int(absent.sum()), waiting & ~absent
        counts["no earlier value for a lag or difference"] = int(waiting.sum())
        return {reason: count for reason, count in counts.items() if count}

    def _require(self, rows: Bools) -> None:
        if not rows.any():
            counts = "; ".join(f"{reason}: {count:,}" for reason, count in self.left_out.items())
            first = f"No period has all that the formula needs ({counts})."
            raise InsufficientDataError(" ".join([first, *self.series.reasons(self.factors)]))

    def _refuse_collinear(self) -> None:
        count, width = self.exog.shape
        if count < width:
            raise InsufficientDataError(
                f"The formula has {width:,} coefficients, and only {count:,} periods have all "
                "that it needs. Use fewer terms."
            )
        sizes = np.linalg.norm(self.exog, axis=0)
        own = np.abs(np.linalg.qr(self.exog).R.diagonal())
        if idle := [
            name for name, lost in zip(self.names, own <= 1e-9 * sizes, strict=True) if lost
        ]:
            runs = f" The periods run from {self.timeline.span_text()}." if self._dates else ""
            raise SpecificationError(
                f"In the periods used, {listing(idle, 3)} is constant or a combination of the "
                f"terms before it, so its effect cannot be told apart. Leave it out.{runs}"
            )

    @property
    def _dates(self) -> bool:
        return self.series.record.timed


def _unknown(name: str, known: list[str], no_data: bool) -> MissingColumnError:
    near = difflib.get_close_matches(name, known, 1)
    cure = f"Did you mean {near[0]!r}?" if near else "Pass it in data=, with its dates." * no_data
    if name == "after":
        cure = 'For a change from some date on, write after("2024-03-01").'
    return MissingColumnError(
        f"The formula names {name!r}, which is not among {listing(known, 16)}. {cure}".rstrip()
    )
