"""The first stage of the reduction: block sums of all that is linear in the density matrix.

They can be made for any part of a point's rows, on any rank, and joined afterwards.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Values
from ..problem.quantities import Role
from ..sampling.controls import CONTROLS, COVARIANCE
from ..sampling.measurement import LOG_WEIGHT
from ..sampling.metts import LOG_LOSS, LOG_TRACE, OPEN
from ..sampling.series import rounds_in
from .binning import WHOLE, Cuts, edges_of, in_bins, square_columns
from .chains import chain_test_columns
from .jackknife import Blocks
from .siblings import PieceControls, with_controls

# The energy is summed as x = H - centre and its square, which are linear where Var H is not.
X, X_SQUARED = "x", "x_squared"
_LINEAR = {"energy": X, "energy_variance": X_SQUARED}
LOG_Z = "trace.log"  # among the means: the logarithm of the mean weight
POWERS = "trace.powers"  # the first three powers of a chain's annealing weight's logarithm


@dataclass(frozen=True)
class Pieces:
    """The same sums over shorter pieces of the chains, and those of the pieces' controls."""

    own: Blocks
    colder: Blocks | None
    controls: PieceControls


@dataclass(frozen=True)
class Sums:
    """Block sums of some rows, under each of the weights that they have."""

    own: Blocks  # the quantities, under the states' own weights
    tests: Blocks  # of whole chains: what their tests, their annealing and their correlation need
    colder: Blocks | None  # the quantities after the further step in β, if the plan takes one
    annealed: Blocks | None  # the annealing weights alone, if the chains were annealed
    lost: (
        Blocks | None
    )  # the share of a weight that is left at the annealing's bond, if that is less
    pieces: Pieces | None = None  # if the rounds have control variates

    @classmethod
    def join(cls, parts: list[Sums]) -> Sums:
        """Join the sums of consecutive slabs of rows."""
        pieces = [part.pieces for part in parts if part.pieces]
        joined_pieces = None
        if pieces:
            joined_pieces = Pieces(
                Blocks.join([part.own for part in pieces]),
                _joined([part.colder for part in pieces]),
                PieceControls.join([part.controls for part in pieces]),
            )
        return cls(
            Blocks.join([part.own for part in parts]),
            Blocks.join([part.tests for part in parts]),
            _joined([part.colder for part in parts]),
            _joined([part.annealed for part in parts]),
            _joined([part.lost for part in parts]),
            joined_pieces,
        )

    def controlled(self) -> Sums:
        """The sums of all of a point's rows, less the noise that their controls foretell."""
        pieces, colder = self.pieces, self.colder
        if not pieces:
            return self
        if colder and pieces.colder:
            colder = with_controls(colder, pieces.colder, pieces.controls)
        own = with_controls(self.own, pieces.own, pieces.controls)
        return replace(self, own=own, colder=colder, pieces=None)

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


def sum_rows(names: list[str], centre: float, size: int, rows: Values, cuts: Cuts = WHOLE) -> Sums:
    """Sum rows in blocks of this size, or else in the bins into which each chain is cut.

    `names` are the point's declared quantities.
    """
    own, colder = _summed(names, centre, size, in_bins(rows, cuts.bins))
    tests = chain_test_columns(rows, names, centre) | square_columns(rows, centre)
    tests |= {name: column for name, column in rows.items() if name.startswith(OPEN)}
    annealed = pieces = None
    if LOG_TRACE in rows:
        tests[POWERS] = rows[LOG_TRACE][:, None] ** np.arange(1, 4)
        annealed = Blocks.of(rows[LOG_TRACE], {}, size)
    if CONTROLS in rows:
        short = in_bins(rows, cuts.pieces)
        controls = _controls(names, size, rows, short, cuts.pieces)
        pieces = Pieces(*_summed(names, centre, size, short), controls)
    lost = Blocks.of(rows[LOG_LOSS], {}, size) if LOG_LOSS in rows else None
    return Sums(own, Blocks.of(rows[LOG_WEIGHT], tests, size), colder, annealed, lost, pieces)


def _controls(
    names: list[str], size: int, rows: Values, short: Values, count: int
) -> PieceControls:
    """The controls of `count` pieces of each chain. `short` has a row for each of those pieces."""
    starts = edges_of(rounds_in(rows), count)[:-1]
    shared = np.concatenate(np.add.reduceat(rows[CONTROLS], starts, axis=1))
    shared = np.add.reduceat(shared, np.arange(0, len(shared), size))
    covariance = rows.get(COVARIANCE, np.zeros((1, len(shared.T), len(shared.T))))
    own = {_LINEAR.get(name, name): one for name, one in Role.CONTROL.read(short, names).items()}
    by_block = np.add.reduceat(covariance, np.arange(0, len(covariance), size))
    return PieceControls(shared, by_block, Blocks.of(short[LOG_WEIGHT], own, size))


def _summed(
    names: list[str], centre: float, size: int, rows: Values
) -> tuple[Blocks, Blocks | None]:
    """The quantities at the plan's β, and after the further step if the rows have that."""
    values = _linear({name: rows[name] for name in names if name in rows}, centre)
    own, after_step = Blocks.of(rows[LOG_WEIGHT], values, size), Role.COLDER.read(rows, names)
    if not after_step:
        return own, None
    log_weights = rows[LOG_WEIGHT] + rows[Role.COLDER.column(LOG_WEIGHT)]
    return own, Blocks.of(log_weights, _linear(after_step, centre), size)


def _joined(parts: list[Blocks | None]) -> Blocks | None:
    present = [part for part in parts if part]
    return Blocks.join(present) if present else None


def _linear(values: Values, centre: float) -> Values:
    others = dict(values)
    x = others.pop("energy") - centre
    return {X_SQUARED: others.pop("energy_variance") + x**2, X: x} | others


def _means(blocks: Blocks) -> Values:
    return blocks.means() | {LOG_Z: blocks.log_mean_weight()}
