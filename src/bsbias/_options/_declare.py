"""How an option is declared, and how a function comes to show and check its options."""

from __future__ import annotations

import difflib
import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, ParamSpec, TypeVar, cast, get_args, get_origin

from bsbias.exceptions import UnknownOptionError

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")
Thing = TypeVar("Thing")
_OF_FIT = ("cov_type", "cov_kwds", "start_params", "use_t", "maxiter")
_METHODS = ("fit", "predict", "forecast", "get_prediction", "append")


@dataclass(frozen=True)
class Option:
    """What a ``TypedDict`` field is annotated with.

    ``kind`` is its type in words, and ``about`` its description, whose first sentence is the help
    of its flag. ``metavar`` stands for the flag's value, and ``section`` is its heading there.
    """

    kind: str
    about: str
    metavar: str | None = None
    default: Any = None
    section: str = "reading the quotes"
    annotation: Any = None

    @property
    def members(self) -> tuple[Any, ...]:
        """The types of which the option's own is the union."""
        is_union = get_origin(self.annotation) is not Literal and get_args(self.annotation)
        return get_args(self.annotation) if is_union else (self.annotation,)

    @property
    def choices(self) -> list[str]:
        """The words that the option's type names."""
        literals = [member for member in self.members if get_origin(member) is Literal]
        return [word for literal in literals for word in get_args(literal)]


@functools.cache
def declared(options: type) -> dict[str, Option]:
    """Each option of a ``TypedDict`` whose fields are ``Annotated`` with an `Option`."""
    return {
        name: replace(field.__metadata__[0], annotation=field.__origin__)
        for name, field in options.__annotations__.items()
    }


def taken(given: Mapping[str, Any], options: type) -> dict[str, Any]:
    """Remove one set of options from a function's own ``**options``, and fill in its defaults."""
    rest = cast(dict[str, Any], given)
    return {name: rest.pop(name, option.default) for name, option in declared(options).items()}


def describes(options: type, *, without: type | None = None) -> Callable[[Thing], Thing]:
    """Put the options' entries where a docstring's Parameters section says ``<options>``.

    Their defaults are read from the signature, so this goes above `takes`.
    """

    def decorate(thing: Thing) -> Thing:
        parameters, entries = inspect.signature(cast(Any, thing)).parameters, []
        for name, option in declared(options).items():
            if without is None or name not in declared(without):
                value = parameters[name].default
                default = "optional" if value is None else f"default {value!r}"
                entries.append(f"{name} : {option.kind}, {default}")
                entries += [f"    {line}" for line in textwrap.wrap(option.about, 92)]
        thing.__doc__ = (inspect.getdoc(thing) or "").replace("<options>", "\n".join(entries))
        return thing

    return decorate


def _where_it_belongs(name: str, taker: str) -> str:
    """Advice on a keyword that is right elsewhere."""
    if name in _OF_FIT and taker == "fit":
        return "This model has no such choice. "
    if name in _OF_FIT and taker.endswith("Model"):
        return "It belongs in fit(), if this model has that choice. "
    if name == "pricer" and taker in ("read_quotes", *_METHODS):
        return "It belongs to the model. "
    european = "It prices European options by its own formula, so leave that out. "
    return european if name == "pricer" else ""


def check_names(
    given: Iterable[str], known: Collection[str], taker: str, *, style: str = "{}="
) -> None:
    """Raise at the first name that is not known, and suggest the one that was meant."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name.lower(), known, 1, 0.7)
            hint = f"Did you mean {close[0]}=? " if close else ""
            hint = _where_it_belongs(name, taker) if name == "pricer" or not hint else hint
            raise UnknownOptionError(
                f"There is no option {style.format(name)}. {hint}{taker} takes {', '.join(known)}."
            )


def keywords(function: Callable[..., Any]) -> list[str]:
    """The names that a function or class takes as keywords only."""
    parameters = inspect.signature(function).parameters.values()
    return [item.name for item in parameters if item.kind is item.KEYWORD_ONLY]


def takes(
    options: type | None = None, **defaults: Any
) -> Callable[[Callable[Parameters, Returned]], Callable[Parameters, Returned]]:
    """Spell out a function's ``**options`` in its signature, and refuse any other keyword.

    ``defaults`` replace the declared ones, and are passed on to the function.
    """

    def decorate(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
        signature = inspect.signature(function)
        parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        for name, option in (declared(options) if options else {}).items():
            shown = {"default": defaults.get(name, option.default), "annotation": option.annotation}
            parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, **shown))
        known = [parameter.name for parameter in parameters if parameter.name != "self"]
        taker = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]

        @functools.wraps(function)
        def checked(*args: Parameters.args, **given: Parameters.kwargs) -> Returned:
            check_names(given, known, taker)
            return function(*args, **{**defaults, **given})

        vars(checked)["__signature__"] = signature.replace(parameters=parameters)
        return checked

    return decorate
