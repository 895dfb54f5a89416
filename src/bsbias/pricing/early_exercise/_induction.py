"""Backward induction, for American options that one smooth boundary does not describe.

Those are options on shares with cash dividends, and those that negative rates give two boundaries.
Each is the right to take ``a(t) − b(t)·M(t)`` in today's money, where M is a lognormal martingale:
a put as it stands, and a call with the share as the unit of account.

Values are held on a grid in u = W(t)/√t, which widens with time, so an early ex-date is resolved as
well as a late one. In u the expectation over a step of any length is diagonal in one fixed basis,
and every row can step between its own dates. Exercise is allowed on each ex-date and on dates
evenly spaced in √t between them; Richardson's rule on two spacings makes it continuous.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bsbias.pricing._arguments import TINY, Floats, Ints
from bsbias.pricing._black_scholes import black_value

_GRID = np.linspace(-5, 5, 72)[:, None]
_DATES = 20  # in the coarser of the two schedules, for an option with no dividends
_BLOCK = 192


@cache
def _modes() -> tuple[Floats, Floats, Floats, Floats]:
    """The grid's probabilities, and the decay rates of u's eigenfunctions with maps to and from."""
    u = _GRID[:, 0]
    gaps = np.abs(np.subtract.outer(np.arange(len(u)), np.arange(len(u))))
    curvature = np.where(gaps, 2 * (-1.0) ** gaps / np.maximum(gaps, 1) ** 2, np.pi**2 / 3)
    generator = curvature / (u[1] - u[0]) ** 2
    root = np.exp(-u * u / 4)
    # The diagonal is the one under which a constant stays exactly constant.
    rates, vectors = np.linalg.eigh(generator - np.diag(generator @ root / root))
    return root**2 / (root @ root), rates[:, None], vectors.T * root, vectors / root[:, None]


@dataclass(frozen=True)
class Induction:
    """Options in units of their maturity. ``present`` and ``times`` list each row's dividends.

    ``net`` is the spot less their present values, and a padded dividend is zero at time zero.
    """

    net: Floats
    strike: Floats
    r: Floats
    q: Floats
    sign: Floats
    present: Floats
    times: Floats

    def premiums(self, s: Floats, rows: Ints) -> Floats:
        """What holding on is worth above the European price, under each of the two schedules."""
        # A call that earns no yield, and loses by paying early, is exercised on ex-dates alone.
        anytime = (self.sign[rows] < 0) | (self.q[rows] > 0) | (self.r[rows] < 0)
        values = np.empty((2, len(rows)))
        for chosen, splits in ((anytime, [1, 2]), (~anytime, [0])):
            at = np.flatnonzero(chosen)
            at = at[np.lexsort(self.times[rows[at]].T)] if self.times.size else at
            # Sorted, the rows of a block have about as many dates as each other.
            for start in range(0, len(at), _BLOCK):
                block = at[start : start + _BLOCK]
                values[:, block] = [self._induce(s[block], rows[block], n) for n in splits]
        return values

    def _dates(self, rows: Ints, split: int) -> Floats:
        """Each row's exercise dates from expiry backwards, down the columns, padded with zeros."""
        ends = np.pad(np.sort(self.times[rows]), ((0, 0), (1, 1)), constant_values=(0, 1))
        roots = np.sqrt(ends)
        widths = np.diff(roots)
        steps = np.maximum(split * np.ceil(_DATES * widths + 1), 1).astype(np.intp) * (widths > 0)
        counts = steps.ravel()
        span = np.repeat(np.arange(len(counts)), counts)
        back = (np.cumsum(counts)[span] - 1 - np.arange(len(span))) / counts[span]
        between = (roots[:, 1:].ravel()[span] - back * widths.ravel()[span]) ** 2
        row = span // steps.shape[1]
        place = np.cumsum(steps.sum(axis=1))[row] - 1 - np.arange(len(span))
        dates = np.zeros((place.max() + 2, len(rows)))
        dates[place, row] = np.where(back == 0, ends[:, 1:].ravel()[span], between)
        # A put is not exercised when a later date pays more, as in the weeks before a dividend.
        pays = self._legs(dates, rows)[0]
        beaten = pays[1:] < np.maximum.accumulate(pays)[:-1]
        dates[1:][beaten & (self.sign[rows] < 0) & (self.q[rows] >= 0)] = 0
        return np.sort(dates, axis=0)[::-1][: np.count_nonzero(dates, axis=0).max() + 1]

    def _legs(self, dates: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """a and b. On an ex-date a call is exercised before the share drops, and a put after."""
        call = self.sign[rows] > 0
        cash = self.strike[rows] * np.exp(-self.r[rows] * dates)
        for present, time in zip(self.present[rows].T, self.times[rows].T, strict=True):
            cash -= present * ((time > dates) | (call & (time == dates)))
        share = self.net[rows] * np.exp(-self.q[rows] * dates)
        return np.where(call, share, cash), np.where(call, cash, share)

    def _induce(self, s: Floats, rows: Ints, split: int) -> Floats:
        probabilities, rates, into, out_of = _modes()
        dates = self._dates(rows, split)
        a, b = self._legs(dates, rows)
        call = self.sign[rows] > 0
        corners = call & (dates[..., None] == self.times[rows]).any(axis=-1)
        spreads = s * np.sqrt(dates)
        level = np.exp(spreads[1] * (_GRID - spreads[1] / 2))
        value = _hold(a[0], b[0] * level, s * np.sqrt(1 - dates[1]))
        held = probabilities @ value
        for step in range(1, len(dates) - 1):
            # A row that has run out of dates is at time zero, where nothing more happens to it.
            live = dates[step] > 0
            if step > 1:
                ratio = np.divide(dates[step], dates[step - 1], out=np.ones(len(s)), where=live)
                value = out_of @ (np.exp(rates * (np.log(ratio) / 2)) * (into @ value))
            level = np.exp(spreads[step] * (_GRID - spreads[step] / 2))
            gain = (a[step] - b[step] * level - value) * live
            value += np.maximum(gain, 0.0)
            if corners[step].any():
                value += _corner(gain * corners[step])
        cash = self.strike[rows] * np.exp(-self.r[rows])
        european = black_value(self.net[rows] * np.exp(-self.q[rows]), cash, s, self.sign[rows])
        # Just before expiry the value has a corner that the grid misses. A put keeps the corner,
        # so the error cancels against the European's; exercise replaces a call's.
        premium = probabilities @ value - np.where(call, european, held)
        # Without a negative yield, a put's exercise gains at most the interest on its strike.
        capped = ~call & (self.q[rows] >= 0)
        premium[capped] = np.minimum(premium, self.strike[rows] - cash)[capped]
        certain = np.where(dates > 0, a - b, 0.0).max(axis=0)
        return np.asarray(np.maximum(premium, certain - european))


def _hold(receive: Floats, pay: Floats, deviation: Floats) -> Floats:
    """The value of waiting to expiry; ``pay`` is negative if a dividend exceeds the strike."""
    return black_value(np.maximum(pay, 0.0), receive, deviation, -1.0) - np.minimum(pay, 0.0)


def _corner(gain: Floats) -> Floats:
    """What max(gain, 0) needs near a root for sums over the grid to be integrals across it.

    The corner is averaged over a cell on either side, and the variance that this adds is taken
    out again. Without it the price would ripple as the volatility moves the root past each node.
    """
    part = np.zeros(gain.shape)
    rises = np.abs(gain[1:] - gain[:-1]) + TINY
    # The harmonic mean, since the gain is nearly flat on one side where exercise is continuous.
    slope = 2 * rises[1:] * (rises[:-1] / (rises[1:] + rises[:-1]))
    reach = np.abs(gain[1:-1])
    near = np.flatnonzero(reach < 1.5 * slope)
    slope = slope.ravel()[near]
    cells = reach.ravel()[near] / slope
    spline = np.where(cells < 0.5, 0.75 - cells**2, (1.5 - cells) ** 2 / 2)
    within = np.maximum(1 - cells, 0.0)
    part[1:-1].ravel()[near] = slope * (within * within * within / 6 - spline / 12)
    return part
