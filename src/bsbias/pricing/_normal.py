"""Functions of the normal distribution that SciPy lacks in array form."""

import numpy as np
from scipy.special import erfcx, ndtr, owens_t

from bsbias.pricing._arguments import Floats

ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


def density(z: Floats) -> Floats:
    # The density is zero long before 100, and squaring a larger number could overflow.
    return np.asarray(np.exp(-0.5 * np.minimum(np.abs(z), 100.0) ** 2) / ROOT_TWO_PI)


def mills(z: Floats) -> Floats:
    """N(z) / φ(z), which keeps its precision far into the left tail."""
    return np.asarray(erfcx(z * -np.sqrt(0.5)) * (ROOT_TWO_PI / 2))


def bivariate(h: Floats, k: Floats, correlation: Floats) -> Floats:
    """P(X < h, Y < k) for standard normals with a correlation inside (-1, 1), by Owen's T."""
    # Owen's identity divides by h and k, and is continuous at zero.
    h, k = (np.where(np.abs(z) < 1e-100, 1e-100, np.clip(z, -40, 40)) for z in (h, k))
    root = np.sqrt((1 - correlation) * (1 + correlation))
    wedges = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return np.asarray((ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges)
