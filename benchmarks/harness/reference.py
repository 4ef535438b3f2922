"""Values that were computed independently of this package, and the tolerances held to them."""

from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    """An open XXZ chain in the window ensemble."""

    source: str
    sites: int
    Jxy: float
    Jz: float
    h: float
    u: float
    width: float
    beta: float
    variance: float
    mz: float
    phi: tuple  # at the distances 1, 2 and 3

    @property
    def sections(self):
        model = {"name": "xxz", "sites": self.sites, "Jxy": self.Jxy, "Jz": self.Jz, "h": self.h}
        return {"model": model, "ensemble": {"u": self.u, "width": self.width}}


# Purification (another code's, at chi 64) holds to 2e-4 in m_z and φ, and to 1% in β and the
# variance. The other rows are exact.
# fmt: off
ROWS = [
    Row("diagonalization", 12, -1, -1, 0.4, -0.3, 1.0, 1.136032, 0.649957, 0.265726, (-0.220834, 0.132413, 0.053934)),
    Row("diagonalization", 12, 1, 1, 0.1, -0.15, 1.0, 0.932559, 0.520239, 0.115130, (0.201598, 0.038981, -0.001518)),
    Row("diagonalization", 12, -1, -1, 0, -0.36, 0.6, 2.033885, 0.262470, 0, (-0.523636, 0.183347, -0.085542)),
    Row("free fermions", 50, -1, 0, 0.2, -0.2, 1.5, 1.459518, 1.503401, 0.235612, (-0.040049, 0.053873, 0.054142)),
    Row("free fermions", 50, -1, 0, 0.2, 0.15, 1.5, -0.990367, 1.647502, -0.181468, (-0.018808, 0.030653, 0.030643)),
    Row("free fermions", 50, -1, 0, 0.2, -0.2, 0.75, 1.442497, 0.501673, 0.236347, (-0.038815, 0.053972, 0.054121)),
    Row("free fermions", 50, -1, 0, 0.2, -0.285, 1.5, 3.072537, 0.854790, 0.296954, (-0.124379, 0.076789, 0.086279)),
    Row("free fermions", 200, -1, 0, 0.2, -0.24, 3.0, 2.008959, 5.195425, 0.267095, (-0.069054, 0.068609, 0.070814)),
    Row("purification", 50, -1, -1, 0, -0.2, 1.5, 0.973, 1.81, 0, (-0.27211, 0.05417, -0.01146)),
    Row("purification", 50, -1, -1, 0.4, -0.3, 1.5, 1.195, 1.73, 0.24078, (-0.22295, 0.11532, 0.04238)),
    Row("purification", 50, -1, -1, 0, -0.4, 1.5, 3.112, 0.837, 0, (-0.54422, 0.20322, -0.12474)),
    Row("purification", 50, 1, 1, 0.1, -0.15, 1.5, 0.970, 1.57, 0.13523, (0.19388, 0.05532, 0.02120)),
    Row("purification", 50, 1, 1, 0.4, -0.3, 1.5, 0.799, 2.00, 0.41162, (0.27513, 0.17727, 0.15813)),
    Row("purification", 50, 1, 1, 0.2, -0.3, 1.5, 1.724, 1.61, 0.52912, (0.41293, 0.32404, 0.28652)),
]
# fmt: on

# The canonical Heisenberg ring of 8 spins 1/2 with J = -1, from the test data of DSQSS (ISSP,
# University of Tokyo), in this project's units: h, β, u, specific heat per site, m_z.
DSQSS = [
    (0, 3, -0.40354457121715115, 0.33977936852850465, 0),
    (0.5, 1, -0.2969682460561945, 0.1780708279889378, 0.2732650662865876),
]


# Susceptibilities from the same data: the ring's keys, β, and the value.
DSQSS_SUSCEPTIBILITIES = [
    ({"sites": 8}, 3, 0.1248915395),
    ({"sites": 8, "h": 0.5}, 1, 0.1363705503),
    ({"sites": 6, "spin": 1}, 3, 0.0921006924),
]

# For J = -1, at each temperature: u, and the specific heat and susceptibility per site.
RING_OF_16 = {  # by diagonalization, from A. W. Sandvik's tables
    0.1: (-0.442896785, 0.097897824, 0.073202301),
    0.2: (-0.429245887, 0.175964396, 0.117932328),
    0.3: (-0.406837803, 0.271822096, 0.129372280),
}
INFINITE_CHAIN = {  # from A. Klümper's nonlinear integral equations
    2: (-0.102203442, 0.053358170, 0.094473748),
    1: (-0.204651603, 0.188650055, 0.136542649),
    0.5: (-0.341408318, 0.348993940, 0.144074427),
    0.25: (-0.418897373, 0.217767527, 0.125104238),
}


class Strip(NamedTuple):
    """The canonical Heisenberg antiferromagnet, from an independent quantum Monte Carlo program."""

    length: int
    legs: int
    boundary: str
    beta: float
    u: tuple  # the mean and its standard error
    specific_heat: tuple | None
    susceptibility: tuple

    @property
    def sections(self):
        lattice = {"length": self.length, "legs": self.legs, "boundary": self.boundary}
        return {"model": {"name": "heisenberg", "J": -1} | lattice, "ensemble": {"beta": self.beta}}


STRIPS = {
    "ring 16": Strip(16, 1, "periodic", 5, (-0.429328, 40e-6), (0.1741, 0.0018), (0.11781, 8e-5)),
    "ring 48": Strip(48, 1, "periodic", 8, (-0.437766, 34e-6), (0.080, 0.005), (0.116021, 99e-6)),
    "chain 100": Strip(100, 1, "open", 20, (-0.440392, 31e-6), None, (0.11775, 37e-5)),
    "ladder 16x2": Strip(16, 2, "open", 5, (-0.560993, 52e-6), (0.1235, 0.0028), (0.032046, 60e-6)),
    "ladder 40x2": Strip(40, 2, "open", 8, (-0.572847, 48e-6), None, (0.009174, 55e-6)),
    "cylinder 6x4": Strip(
        6, 4, "cylinder", 3, (-0.634794, 79e-6), (0.1735, 0.0024), (0.057452, 53e-6)
    ),
    "cylinder 12x4": Strip(
        12, 4, "cylinder", 3, (-0.650445, 68e-6), (0.1695, 0.0031), (0.056847, 67e-6)
    ),
    "cylinder 6x6": Strip(
        6, 6, "cylinder", 2, (-0.567980, 147e-6), (0.4330, 0.0028), (0.083020, 110e-6)
    ),
}


def share_of_tolerance(row, results):
    """For sampled results, the largest |deviation| / (4 standard errors + a small allowance)."""
    checks = [
        (results["energy"], (), row.u * row.sites, 0.02),
        (results["energy_variance"], (), row.variance, 0.03 * row.variance),
        (results["mz"], (), row.mz, 0.0005),
        *((results["phi"], j, value, 0.0005) for j, value in enumerate(row.phi, start=1)),
    ]
    return np.max(
        [abs(e.mean[i] - value) / (4 * e.error[i] + slack) for e, i, value, slack in checks]
    )


def exact_deviations(row, results):
    """The largest in m_z and φ, and those of β and the variance: relative for purification rows."""
    found = np.array([results["mz"].mean, *results["phi"].mean[1:4]])
    expected = np.array([row.beta, row.variance])
    thermal = np.abs(np.array([results["beta"].mean, results["energy_variance"].mean]) - expected)
    scale = np.abs(expected) if row.source == "purification" else 1
    return np.abs(found - [row.mz, *row.phi]).max(), (thermal / scale).max()
