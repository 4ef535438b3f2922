"""One sampled pure state, as users get it."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..tensors import Array


@dataclass(frozen=True)
class State:
    """A normalized, right-canonical MPS and its weight in the ensemble.

    Each tensor has the axes (left, physical, right). Physical index 0 is the largest σᶻ.
    """

    tensors: list[Array]
    log_weight: float

    @classmethod
    def from_padded(cls, padded: Array, bonds: Array, log_weight: float) -> State:
        shapes = zip(padded, bonds, bonds[1:])
        return cls([tensor[:left, :, :right].copy() for tensor, left, right in shapes], log_weight)

    def to_quimb(self) -> Any:
        """As a `quimb.tensor.MatrixProductState`."""
        import quimb.tensor

        arrays = self._in_double_precision()
        arrays[0], arrays[-1] = arrays[0][0], arrays[-1][..., 0]
        return quimb.tensor.MatrixProductState(arrays, shape="lpr")

    def to_tenpy(self) -> Any:
        """As a `tenpy.MPS` on `SpinSite`s with no conserved charge."""
        from tenpy.networks.mps import MPS
        from tenpy.networks.site import SpinSite

        arrays = self._in_double_precision()
        site = SpinSite(S=(arrays[0].shape[1] - 1) / 2, conserve=None)
        # TeNPy counts levels from the smallest σᶻ, and puts the physical axis first.
        flipped = [array[:, ::-1].transpose(1, 0, 2) for array in arrays]
        newer = "unit_cell_width" in inspect.signature(MPS.from_Bflat).parameters  # TeNPy 1.1
        width = {"unit_cell_width": len(arrays)} if newer else {}
        return MPS.from_Bflat([site] * len(arrays), flipped, **width)

    def _in_double_precision(self) -> list[Array]:
        return [tensor.astype(np.result_type(tensor, float)) for tensor in self.tensors]
