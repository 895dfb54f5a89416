"""Options are declared once, show in signatures, and are checked by name."""

import inspect
import re

import pytest

import bsbias
from bsbias.exceptions import SpecificationError

TAKE_QUOTES = [
    getattr(bsbias, name)
    for name in bsbias.__all__
    if callable(getattr(bsbias, name))
    and "data" in inspect.signature(getattr(bsbias, name)).parameters
    and name != "fit_groups"
]


@pytest.mark.parametrize("function", TAKE_QUOTES)
def test_the_reading_options_are_shown_and_checked(function, example):
    reading = list(inspect.signature(bsbias.read_quotes).parameters)[1:]
    assert set(reading) < set(inspect.signature(function).parameters)
    with pytest.raises(SpecificationError, match="Did you mean expiry_time="):
        function(example, expiry_tim="16:00")


def test_a_mistyped_keyword_names_the_right_one(example):
    with pytest.raises(TypeError, match="Did you mean variance="):
        bsbias.RobustBSModel(example, varience="cell")
    with pytest.raises(SpecificationError, match=r"It belongs in fit\(\)"):
        bsbias.RobustBSModel(example, cov_type="HC1")
    with pytest.raises(SpecificationError, match="Did you mean cov_type="):
        bsbias.RobustBSModel(example).fit(covtype="HC1")
    with pytest.raises(SpecificationError, match="Did you mean knots="):
        bsbias.fit_groups(example, by="week", model="exponential", knot=(0.1, 0.2))


def test_advice_never_sends_a_keyword_to_where_it_was_given(example):
    with pytest.raises(SpecificationError, match=r"cov_type=\. This model has no such choice"):
        bsbias.SurfaceModel(example).fit(cov_type="HC1")
    with pytest.raises(SpecificationError, match=r"pricer=\. It belongs to the model"):
        bsbias.RobustBSModel(example).fit(pricer="american")


@pytest.mark.parametrize("function", [*TAKE_QUOTES, bsbias.read_quotes])
def test_help_shows_the_real_defaults(function):
    parameters = inspect.signature(function).parameters
    shown = dict(
        re.findall(r"^(\w+) : .*, default (.*)$", function.__doc__.replace('"', "'"), re.M)
    )
    assert shown == {name: repr(parameters[name].default) for name in shown}
