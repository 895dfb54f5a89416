"""The models that a user enters, each with its name and its checked settings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from bsbias._options._declare import check_names
from bsbias._options._surface import Loss
from bsbias._typing import check_choice
from bsbias.exceptions import SpecificationError
from bsbias.models.surface._model import settings_of
from bsbias.models.surface.periods._period import FitSettings

IMPLIED_DELTA, HULL_WHITE, LAST_VOLATILITY = RULES = (
    "implied_delta",
    "hull_white",
    "last_volatility",
)
_KEYS = ("name", "family", "parameters", "fixed", "loss")
_EXAMPLE = '["heston", {"name": "slow", "family": "heston", "fixed": {"kappa": 1}}]'


def entrants_of(models: Any, shared: FitSettings) -> dict[str, FitSettings]:
    """``shared`` has the loss and the style of exercise of the whole comparison."""
    if isinstance(models, Mapping):
        given = [{**_keywords(model), "name": name} for name, model in models.items()]
    elif isinstance(models, Iterable) and not isinstance(models, str):
        given = [dict(_keywords(model)) for model in models]
    else:
        given = []
    if not given:
        raise SpecificationError(f"models={models!r} must list the models, as in {_EXAMPLE}.")
    entrants: dict[str, FitSettings] = {}
    for model in given:
        check_names(model, _KEYS, "A model")
        if "family" not in model:
            raise SpecificationError(f"Each model needs a family, as in {_EXAMPLE}.")
        loss = model.get("loss", shared.loss)
        check_choice("loss", loss, Loss)
        own = settings_of(model["family"], model.get("parameters"), model.get("fixed"), {})[0]
        name = model.get("name", own.family.name)
        if not isinstance(name, str) or not name.strip():
            raise SpecificationError(f"A model's name must be text, and not {name!r}.")
        if name in entrants or name in RULES:
            owner = "a rule that the models are held against" if name in RULES else "two models"
            raise SpecificationError(
                f"{name!r} is the name of {owner}. Give another, as in {_EXAMPLE}."
            )
        entrants[name] = replace(own, loss=loss, american=shared.american)
    return entrants


def _keywords(model: Any) -> Mapping[str, Any]:
    return model if isinstance(model, Mapping) else {"family": model}
