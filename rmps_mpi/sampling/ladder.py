"""The ladder of bond dimensions: what states cooled at χ, χ/2 and χ/4 say of the error at χ.

The abscissa of the extrapolation is the discarded weight ε. The energy is of second order in the
error of a state, so its bias is proportional to ε; a correlation may be of first order, and go as
√ε. So each number is fitted by O(χ) = O(∞) + a ε^p, with p between 1/2 and 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problem.quantities import Quantity

DIVISORS = (2, 4)  # of chi, on the lower rungs
FINER_PACE = 1.5  # the finer rung takes so many times the steps
BEYOND_FINER = 1.5  # the finer rung has errors too: its change is about 2/3 of the whole
SLOWEST_FALL = 0.5  # of ε from χ/2 to χ; beyond it the extrapolation is longer than its base
NEGLIGIBLE_WEIGHT = 1e-3  # an ε so small needs no further fall

# A state whose ε and whose bias in the energy, over H's standard deviation, are both above these
# is far from the true one. Its chain visits other states, which no rung of its own can show.
GROSS_WEIGHT, GROSS_ENERGY = 0.1, 0.25

_POWERS = np.linspace(0.5, 1, 11)
_ROUND_OFF = 2e-5  # of results in single precision, relative to a quantity's natural size


class Bias(NamedTuple):
    """What truncation does to one quantity."""

    shift: Array  # the estimated value without truncation, less that at χ
    size: Array  # how large the bias may be: at least that of the shift
    fall: Array  # the factor by which it shrinks when χ doubles
    noise: Array  # the standard error of the shift

    @property
    def sure(self) -> Array:
        """How large the bias is at the least. Of many entries, some shifts are mere noise."""
        return np.asarray(np.fmax(np.abs(self.shift) - self.noise, 0))


def is_checked(number: int) -> bool:
    """Does the measured round with this number go through the rungs? Those are 0, 4, 16, 64, ..."""
    return number == 0 or (number >= 4 and number == 4 ** (number.bit_length() // 2))


def converges(discarded: Array) -> Array:
    """Can the error be extrapolated? `discarded` has ε on each rung, from χ down."""
    falls = discarded[0] <= SLOWEST_FALL * discarded[1] if len(discarded) > 1 else False
    return np.asarray(falls | (discarded[0] < NEGLIGIBLE_WEIGHT))


def is_gross(discarded: float, energy_bias: float, deviation: float) -> bool:
    """Is so much truncated that the chains sample another ensemble? See GROSS_WEIGHT."""
    return discarded > GROSS_WEIGHT and energy_bias > GROSS_ENERGY * deviation


def extrapolated(quantity: Quantity, changes: Array, discarded: Array) -> Bias:
    """The bias of a quantity at χ, from the same initial states on the lower rungs.

    `changes` are its values there less those at χ: axes (lower rung, state, ...). `discarded` has
    the mean ε at χ and on those rungs; with a second axis of times, if the quantity has them.
    """
    change = changes[0]
    # The last axis is for the powers.
    weights = np.fmax(discarded, 1e-100).reshape(
        discarded.shape + (1,) * (change.ndim + 1 - discarded.ndim)
    )
    top, half, *quarter = weights**_POWERS
    power = np.full(change.shape[1:], _POWERS[0])
    if quarter:  # the largest power that foretells no more change from χ/2 to χ/4 than there is
        near, far = (
            np.sqrt(np.mean(one**2, axis=0))[..., None] for one in (change, changes[1] - change)
        )
        fits = (quarter[0] - half) * near <= (half - top) * far
        power = np.max(np.where(fits, _POWERS, _POWERS[0]), axis=-1)
    fall = np.fmin(weights[0] / weights[1], SLOWEST_FALL)[..., 0] ** power
    return _bias(quantity, -fall / (1 - fall) * change, fall)


def from_finer(quantity: Quantity, change: Array) -> Bias:
    """The bias of a quantity, from its change on the finer rung: axes (state, ...)."""
    return _bias(quantity, BEYOND_FINER * change, np.full(change.shape[1:], SLOWEST_FALL))


def _bias(quantity: Quantity, shifts: Array, fall: Array) -> Bias:
    """From each state's estimated shift. Its size includes the noise of their mean."""
    shift, noise = shifts.mean(axis=0), shifts.std(axis=0) / np.sqrt(len(shifts))
    size = np.hypot(shift, noise)
    moves = np.abs(shifts).max(axis=0) > _ROUND_OFF * quantity.size
    size = np.where(moves, np.fmax(size, _typical(quantity, size)), size)
    return Bias(np.asarray(shift), np.asarray(size), np.asarray(fall), np.asarray(noise))


def _typical(quantity: Quantity, sizes: Array) -> Array:
    """What the other entries suggest for each, since its own change may be small by chance.

    That is their root mean square at its time. But the bias of a correlation grows with distance,
    so for that it is the largest at any shorter distance.
    """
    if quantity.axes[-1:] == ("distance",):
        return np.maximum.accumulate(sizes, axis=-1)
    entries = tuple(range(1 if quantity.is_timed else 0, np.ndim(sizes)))
    return np.asarray(np.sqrt(np.mean(np.square(sizes), axis=entries, keepdims=True)))


def chi_for(chi: int, excess: float, fall: float) -> float:
    """The bond dimension at which a bias that has this `fall` is smaller by the factor `excess`."""
    return float(chi * excess ** (-1 / np.log2(np.clip(fall, 1e-3, SLOWEST_FALL**0.5))))
