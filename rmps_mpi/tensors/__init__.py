"""Batched matrix product states and operators. Nothing here knows about spins.

Axis orders, stated once:

    MPS tensor    (batch, ancilla, left, physical, right)
    MPO tensor    (left, right, out, in)
    environment   (batch, bra, channel, ket)

The ancilla axis has length 1 for a pure state, and the physical length for a purification.
With these orders every contraction of the sweep is one `matmul` on contiguous memory.
"""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
