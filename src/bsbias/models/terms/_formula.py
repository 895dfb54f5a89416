"""Patsy formulas, limited to what cannot run arbitrary code.

Patsy evaluates a formula as Python. Saved fits hold formulas, so every formula is first checked
against a short list of operators and functions, and then evaluated among those alone.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bsbias._typing import Bools, Floats
from bsbias.exceptions import SpecificationError
from bsbias.models.terms._size import (
    check_columns,
    check_text,
    quoted,
    spline_width,
    too_many_terms,
)

_NUMPY = (
    *("abs", "clip", "exp", "expm1", "log", "log10", "log1p", "maximum", "minimum"),
    *("power", "sign", "sqrt", "square", "tanh", "where"),
)
_PATSY = ("I", "C", "Q", "center", "standardize", "scale", "bs", "cr", "cc", "te")
_CODINGS = ("Sum", "Treatment", "Helmert", "Diff", "Poly")
_FUNCTIONS = (*_NUMPY, *_PATSY, *_CODINGS)
_FAILURES = (patsy.PatsyError, ValueError, TypeError, NotImplementedError, MemoryError)


class Formula:
    """A formula with what it learnt (centres, knots, levels) from the estimation sample."""

    def __init__(self, text: str, training: pd.DataFrame) -> None:
        self.text = text
        self._training = training

    def __reduce__(self) -> tuple[Any, ...]:
        # A patsy design cannot be pickled, so it is learnt again.
        return Formula, (self.text, self._training)

    @cached_property
    def _info(self) -> Any:
        namespace = {name: getattr(np, name) for name in _NUMPY} | {"np": np}
        environment = patsy.EvalEnvironment([namespace])
        description, data = _parse(self.text)[0], self._training
        try:
            with np.errstate(all="ignore"):
                check_columns(self.text, description, data, environment)
                return patsy.incr_dbuilder(description, lambda: iter([data]), environment, "raise")
        except SpecificationError:
            raise
        except _FAILURES as error:
            raise self._complaint(error) from None

    def _complaint(self, error: Exception) -> SpecificationError:
        message = f"The formula {quoted(self.text)} cannot be evaluated: {error}"
        if isinstance(error, MemoryError):
            message += "\nIts design does not fit in memory. Use fewer terms or levels."
        if "outermost knots" in message:
            message += "\nGive bs() a lower_bound and upper_bound that hold new rows, or use cr()."
        return SpecificationError(message)

    def suffixes(self) -> list[str]:
        """An identifier for each column; empty for the intercept."""
        suffixes: list[str] = []
        for column in self._info.column_names:
            column = re.sub(r"\b(?:I|C|Q)\(|\bnp\.|, (?:Sum|Treatment)\b|\[[TS]\.", " ", column)
            suffix = "" if column == "Intercept" else "_".join(re.findall(r"[^\W_]+", column))
            suffixes.append(f"{suffix}_v{len(suffixes)}" if suffix in suffixes else suffix)
        return suffixes

    def _on_known_levels(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Bools]:
        """The frame with the sample's categories, and its rows that have no new level."""
        frame, covered = frame.copy(), np.ones(len(frame), dtype=bool)
        for name, known in self._training.items():
            if isinstance(known.dtype, pd.CategoricalDtype):
                codes = known.cat.categories.get_indexer(frame[name].astype(object))
                frame[name] = pd.Categorical.from_codes(codes, dtype=known.dtype)
                covered &= codes >= 0
            elif isinstance(frame[name].dtype, pd.CategoricalDtype):
                frame[name] = pd.Series(
                    np.asarray(frame[name]), dtype=frame[name].cat.categories.dtype
                )
        for factor, info in self._info.factor_infos.items():
            if info.type == "categorical":
                values = factor.eval(info.state, frame)
                values = values.data if hasattr(values, "contrast") else values  # inside C()
                covered &= pd.Series(values).isin(info.categories).to_numpy()
        return frame, covered

    def matrix(self, frame: pd.DataFrame) -> tuple[Floats, Bools]:
        """The design of each row, and which rows it covers. The others are zero."""
        width, keep_missing = len(self._info.column_names), patsy.NAAction(NA_types=[])
        try:
            matrix = np.zeros((len(frame), width))
            with np.errstate(all="ignore"):
                frame, covered = self._on_known_levels(frame)
                if covered.any():
                    built = patsy.build_design_matrices([self._info], frame[covered], keep_missing)
                    matrix[covered] = built[0]
        except _FAILURES as error:
            raise self._complaint(error) from None
        covered &= np.isfinite(matrix).all(axis=1)
        matrix[~covered] = 0
        return matrix, covered


def formula_variables(text: str) -> list[str]:
    """The columns that a formula names. Raises if it holds anything but the allowed."""
    return list(dict.fromkeys(_parse(text)[1]))


def _outermost(text: str) -> str:
    """The formula without what is in its brackets."""
    shorter = re.sub(r"\([^()]*\)", "[]", text)
    return text if shorter == text else _outermost(shorter)


def _parse(text: str) -> tuple[Any, list[str]]:
    """Patsy's description of the formula, and the columns that it names."""
    try:
        check_text(text)
        description = patsy.ModelDesc.from_formula(text)
        codes = [factor.code for term in description.rhs_termlist for factor in term.factors]
        trees, names = [ast.parse(code, mode="eval").body for code in codes], list[str]()
        for tree in trees:
            names += _variables(tree, text)
            spline_width(tree, text)
    except SpecificationError:
        raise
    except (RecursionError, MemoryError):  # as Python's parser also raises, for a very long sum
        raise too_many_terms(text) from None
    except (patsy.PatsyError, SyntaxError, ValueError) as error:
        raise SpecificationError(f"The formula {quoted(text)} cannot be read: {error}") from None
    if description.lhs_termlist or not description.rhs_termlist:
        raise SpecificationError(
            f'The formula {quoted(text)} must have terms on the right of "~" only, as '
            '"~ m + T" does.'
        )
    if re.search(r"\w(\[\])?\s*\*\*", _outermost(text)):
        raise SpecificationError(
            f"In the formula {quoted(text)}, ** crosses a term with itself and adds nothing. "
            "Write a power inside I(), as in I(m**2)."
        )
    return description, names


def _variables(node: ast.expr, text: str) -> Iterator[str]:
    """The columns under a node, raising at the first thing that is not allowed."""
    children: list[ast.expr]
    match node:
        case ast.Name(id=name) if not name.startswith("_"):
            yield from [] if name in _CODINGS else [name]
            return
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            yield name
            return
        case ast.Constant(value=int() | float()):
            return
        case ast.UnaryOp(operand=operand):
            children = [operand]
        case ast.BinOp(op=ast.Pow() | ast.LShift()) if not list(_variables(node.left, text)) + list(
            _variables(node.right, text)
        ):
            raise _refusal(node, text)  # such as 9**9**9, which would never finish
        case ast.BinOp(left=left, right=right):
            children = [left, right]
        case ast.Compare(left=left, comparators=others):
            children = [child for child in (left, *others) if not _is_literal(child)]
        case ast.Call(func=function, args=args, keywords=keywords) if _is_allowed(function):
            if any(keyword.arg in (None, "out") for keyword in keywords):
                raise _refusal(node, text)
            arguments = [*args, *(keyword.value for keyword in keywords)]
            children = [child for child in arguments if not _is_literal(child)]
        case _:
            raise _refusal(node, text)
    for child in children:
        yield from _variables(child, text)


def _is_allowed(function: ast.expr) -> bool:
    match function:
        case ast.Name(id=name):
            return name in _FUNCTIONS and name != "Q"
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return name in _NUMPY
    return False


def _is_literal(node: ast.expr) -> bool:
    if isinstance(node, ast.List | ast.Tuple):
        return all(map(_is_literal, node.elts))
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


def _refusal(node: ast.expr, text: str) -> SpecificationError:
    return SpecificationError(
        f"The formula {quoted(text)} holds {ast.unparse(node)!r}, which is not allowed. A "
        f"formula may use columns, numbers, arithmetic, comparisons and {', '.join(_FUNCTIONS)}. "
        "Compute anything else as a column of the data."
    )
