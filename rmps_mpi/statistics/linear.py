"""The first stage of the reduction: block sums of all that is linear in the density matrix.

They can be made for any part of a point's rows, on any rank, and joined afterwards.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Values
from ..problem.quantities import Role
from ..sampling.measurement import LOG_WEIGHT
from ..sampling.metts import LOG_TRACE
from .binning import in_bins, square_columns
from .chains import chain_test_columns
from .jackknife import Blocks

# The energy is summed as x = H - centre and its square, which are linear where Var H is not.
X, X_SQUARED = "x", "x_squared"
LOG_Z = "trace.log"  # among the means: the logarithm of the mean weight
POWERS = "trace.powers"  # the first three powers of a chain's annealing weight's logarithm


@dataclass(frozen=True)
class Sums:
    """Block sums of some rows, under each of the weights that they have."""

    own: Blocks  # the quantities, under the states' own weights
    tests: Blocks  # of whole chains: what their tests, their annealing and their correlation need
    colder: Blocks | None  # the quantities after the further step in β, if the plan takes one
    annealed: Blocks | None  # the annealing weights alone, if the chains were annealed

    @classmethod
    def join(cls, parts: list[Sums]) -> Sums:
        """Join the sums of consecutive slabs of rows."""
        colder = [part.colder for part in parts if part.colder]
        annealed = [part.annealed for part in parts if part.annealed]
        return cls(
            Blocks.join([part.own for part in parts]),
            Blocks.join([part.tests for part in parts]),
            Blocks.join(colder) if colder else None,
            Blocks.join(annealed) if annealed else None,
        )

    def means(self) -> LinearMeans:
        """The jackknife replicas of the quantities' means."""
        return LinearMeans(_means(self.own), _means(self.colder) if self.colder else {})


@dataclass(frozen=True)
class LinearMeans:
    """Means at the plan's β, and after the further step if there is one: axes (replica, ...)."""

    own: Values
    colder: Values

    def __sub__(self, other: LinearMeans) -> LinearMeans:
        return LinearMeans(
            {name: mean - other.own[name] for name, mean in self.own.items()},
            {name: mean - other.colder[name] for name, mean in self.colder.items()},
        )

    def shifted(self, shifts: LinearMeans, factor: float) -> LinearMeans:
        """The means of all the rows, which is replica 0, plus a multiple of some shifts."""
        return LinearMeans(
            {name: one[:1] + factor * shifts.own.get(name, 0) for name, one in self.own.items()},
            {n: one[:1] + factor * shifts.colder.get(n, 0) for n, one in self.colder.items()},
        )


def sum_rows(names: list[str], centre: float, size: int, rows: Values, bins: int = 1) -> Sums:
    """Sum rows in blocks of this size, or else cut each chain into so many `bins`.

    `names` are the point's declared quantities.
    """
    binned = in_bins(rows, bins) if bins > 1 else rows
    log_weights = binned[LOG_WEIGHT]
    values = _linear({name: binned[name] for name in names if name in rows}, centre)
    tests = chain_test_columns(rows, names, centre) | square_columns(rows, centre)
    colder = annealed = None
    after_step = Role.COLDER.read(binned, names)
    if after_step:
        gains = binned[Role.COLDER.column(LOG_WEIGHT)]
        colder = Blocks.of(log_weights + gains, _linear(after_step, centre), size)
    if LOG_TRACE in rows:
        tests[POWERS] = rows[LOG_TRACE][:, None] ** np.arange(1, 4)
        annealed = Blocks.of(rows[LOG_TRACE], {}, size)
    own, tested = Blocks.of(log_weights, values, size), Blocks.of(rows[LOG_WEIGHT], tests, size)
    return Sums(own, tested, colder, annealed)


def _linear(values: Values, centre: float) -> Values:
    others = dict(values)
    x = others.pop("energy") - centre
    return {X_SQUARED: others.pop("energy_variance") + x**2, X: x} | others


def _means(blocks: Blocks) -> Values:
    return blocks.means() | {LOG_Z: blocks.log_mean_weight()}
