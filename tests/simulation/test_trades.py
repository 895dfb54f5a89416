import numpy as np
import pandas as pd
import pytest
from dense import DenseModel
from pytest import approx

import bsbias
from bsbias.exceptions import SpecificationError


def test_the_example_is_a_believable_labelled_month(example):
    assert example.equals(bsbias.load_example())
    assert set(example["underlying"]) == {"SIMULATED"}
    assert example["time"].dt.date.nunique() == 22
    assert np.allclose(example["price"], example["price"].round(2))
    assert example["price"].min() > 0
    assert DenseModel(example).data.groupby(["row", "month"]).ngroups == 25


@pytest.mark.parametrize("lag", ["cell", "contract"])
def test_the_true_parameters_leave_white_noise(example, lag):
    data = bsbias.simulate(example.attrs["params"], noise=0.04, lag=lag, seed=7)
    innovations = pd.Series(DenseModel(data, lag).innovations([*data.attrs["params"].values()]))
    assert innovations.std() == approx(0.04, rel=0.05)
    assert abs(innovations.autocorr()) < 0.05


@pytest.mark.parametrize("params", [{"sigma": 0.3}, {"rho": 1.0}, {"sigma2_otm": -0.2}])
def test_impossible_parameters(params):
    with pytest.raises(SpecificationError):
        bsbias.simulate(params)
