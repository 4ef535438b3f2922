"""A block-sparse state as users get it, and as a row of a results file."""

from __future__ import annotations

import inspect
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Values
from ...models.charges import Keys, charge_of, joined_charges
from ...models.components import CHARGES, N, Z
from ...problem.quantities import RAGGED
from ...tensors.blocks.tensor import BlockTensor, Bond, size_of
from ..state import State

# The columns. Each row of SECTORS is (cut, size, its charges), and of LEVELS (site, 1, its
# charges).
ENTRIES, SECTORS, LEVELS = (RAGGED + name for name in ("entries", "sectors", "levels"))
KEPT = "blocks.kept"  # for each of the charges 2Sᶻ and n: is it conserved?


class SymmetricState(State):
    """A `State` that is held as blocks. `tensors` makes the dense arrays when first asked for."""

    def __init__(self, blocks: list[BlockTensor], keys: Keys, log_weight: float, site: str) -> None:
        self.__dict__.update(blocks=blocks, keys=keys, log_weight=log_weight, site=site)

    blocks: list[BlockTensor]
    keys: Keys  # of the charges that it keeps

    def __repr__(self) -> str:
        return f"SymmetricState({len(self.blocks)} sites of kind {self.site}, {self.charges})"

    @cached_property
    def tensors(self) -> list[Array]:  # type: ignore[override]
        """The dense tensors, zeros and all."""
        return [tensor.dense() for tensor in self.blocks]

    @property
    def charges(self) -> dict[str, float]:
        """Its definite totals, such as {"total_sz": 0.0, "particles": 14.0}."""
        total = self.blocks[-1].right.charges[0]
        return {key: float(charge_of(key, total) * CHARGES[key].unit) for key in self.keys}

    def to_tenpy(self) -> Any:
        """Return the state as a `tenpy.MPS` that conserves the same charges."""
        from tenpy.linalg import np_conserved
        from tenpy.networks.mps import MPS

        sites, orders = self._tenpy_sites([len(one.middle) for one in self.blocks], self.keys)
        kept = sites[0].leg.chinfo
        keys = [N.charge if name == "N" else Z.charge for name in kept.names]

        def leg(bond: Bond, direction: int) -> Any:
            charges = np.transpose([charge_of(key, bond.charges) for key in keys])
            ends = np.cumsum([0, *bond.sizes])
            return np_conserved.LegCharge.from_qind(kept, ends, charges, direction)

        arrays = [
            np_conserved.Array.from_ndarray(
                tensor.dense().astype(np.result_type(tensor.data, float))[:, order][:, site.perm],
                [leg(tensor.left, 1), site.leg, leg(tensor.right, -1)],
                labels=["vL", "p", "vR"],
            )
            for tensor, site, order in zip(self.blocks, sites, orders)
        ]
        sizes = [1] + [tensor.right.dimension for tensor in self.blocks]
        newer = "unit_cell_width" in inspect.signature(MPS).parameters  # TeNPy 1.1
        width = {"unit_cell_width": len(arrays)} if newer else {}
        state = MPS(sites, arrays, [*map(np.ones, sizes)], form=None, **width)
        state.canonical_form()
        return state

    def as_row(self) -> Values:
        """Its columns of a results file, each with the one row."""
        bonds = [self.blocks[0].left, *(tensor.right for tensor in self.blocks)]
        levels = [Bond(tensor.middle, np.ones_like(tensor.middle)) for tensor in self.blocks]
        columns = {
            ENTRIES: np.concatenate([tensor.data for tensor in self.blocks]),
            SECTORS: _listed(bonds),
            LEVELS: _listed(levels),
            KEPT: np.array([key in self.keys for key in CHARGES], np.int64),
        }
        return {name: values[None] for name, values in columns.items()}


def symmetric_states_in(rows: Values, kind: str) -> list[State]:
    """The states in some rows that `SymmetricState.as_row` made."""
    states: list[State] = []
    columns = (rows[name] for name in (ENTRIES, SECTORS, LEVELS, KEPT, "log_weight"))
    for entries, sectors, levels, kept, log_weight in zip(*columns):
        bonds, blocks, start = _unlisted(sectors), [], 0
        for left, middle, right in zip(bonds, _unlisted(levels), bonds[1:]):
            stop = start + size_of(left, middle.charges, right)
            blocks.append(BlockTensor(left, middle.charges, right, entries[start:stop].copy()))
            start = stop
        keys = tuple(key for key, is_kept in zip(CHARGES, kept) if is_kept)
        states.append(SymmetricState(blocks, keys, float(log_weight), kind))
    return states


def _listed(bonds: list[Bond]) -> Array:
    """A row (place, size, 2Sᶻ, n) for each sector of each bond."""
    places = np.repeat(np.arange(len(bonds)), [len(bond.sizes) for bond in bonds])
    sizes, charges = np.concatenate([[bond.sizes, bond.charges] for bond in bonds], axis=1)
    return np.stack([places, sizes, *(charge_of(key, charges) for key in CHARGES)], axis=1)


def _unlisted(table: Array) -> list[Bond]:
    table = table[table[:, 1] > 0]  # a shorter state's row is filled up with zeros
    charges = joined_charges(dict(zip(CHARGES, table[:, 2:].T)))
    own = (table[:, 0] == place for place in range(table[-1, 0] + 1))
    return [Bond(charges[rows], table[rows, 1]) for rows in own]
