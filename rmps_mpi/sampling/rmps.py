"""Random matrix product states, as in the appendix of Garnerone and de Oliveira."""

import numpy as np

from ..tensors import Array
from ..tensors.kernel import qr
from ..tensors.mps import MPS, from_tensors
from .splitmix import Streams


def draw_tensors(streams: Streams, sites: int, dimension: int, chi: int, real: bool) -> list[Array]:
    """Inside, the first chi columns of a Haar unitary of size dimension * chi. At each end, a Haar
    vector of that size. Orthogonal matrices stand in for unitary ones if `real`."""
    tensors = []
    for site in range(sites):
        left, right = (1 if site == 0 else chi), (1 if site == sites - 1 else chi)
        columns = chi if 0 < site < sites - 1 else 1
        gaussian = streams.normal(dimension * chi, columns, complex_valued=not real)
        tensors.append(qr(gaussian)[0].reshape(-1, 1, left, dimension, right))
    return tensors


def random_mps(streams: Streams, sites: int, dimension: int, chi: int, dtype: np.dtype) -> MPS:
    """Normalized RMPS, which average to 1/D. Bonds that the chain can't fill are trimmed."""
    tensors = draw_tensors(streams, sites, dimension, chi, real=dtype.kind != "c")
    return from_tensors(tensors).astype(dtype)
