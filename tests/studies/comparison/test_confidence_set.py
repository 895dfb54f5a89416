import numpy as np
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import t

from bsbias.inference.long_run._estimates import Estimates
from bsbias.studies.comparison._tests import Pairs


def test_elimination_by_hand():
    # The third model loses to both others, and the second to the first.
    pvalues, df = np.array([0.04, 0.004, 0.005]), np.full(3, 5.0)
    ratios = Estimates(t.ppf(pvalues / 2, df), np.ones(3), df, np.zeros(3, dtype=bool))
    pairs = Pairs(3, *np.triu_indices(3, 1), ratios)
    assert_allclose(pairs.set_pvalues(), [1, 0.04, 0.005 * 3 / 2])


def test_equal_models_stay_under_drift_and_a_far_worse_one_goes():
    rng, kept = np.random.default_rng(0), []
    for _ in range(100):
        drift = lfilter([0.31], [1, -0.95], rng.normal(size=(180, 4)), axis=0)[100:]
        losses = np.exp(0.3 * drift + 0.1 * rng.normal(size=drift.shape)) * [1, 1, 1, 10]
        kept.append(Pairs.of(losses).set_pvalues() >= 0.05)
    assert np.mean(np.all(kept, axis=1, where=[True, True, True, False])) >= 0.92
    assert np.mean(np.array(kept)[:, 3]) < 0.25
