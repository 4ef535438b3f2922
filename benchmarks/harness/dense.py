"""Spin chains as dense matrices. This shares no code with the package, so it can check it."""

from functools import reduce

import numpy as np
from scipy.optimize import brentq


def paulis(spin=0.5):
    m = np.arange(spin, -spin - 1, -1)
    plus = np.zeros((len(m), len(m)))
    for row in range(len(m) - 1):
        plus[row, row + 1] = np.sqrt((spin - m[row + 1]) * (spin + m[row + 1] + 1))
    x, y = plus + plus.T, 1j * (plus.T - plus)
    return {"x": x, "y": y, "z": np.diag(2 * m), "+": (x + 1j * y) / 2, "-": (x - 1j * y) / 2}


def product(names, places, sites, spin=0.5):
    factors = [np.eye(round(2 * spin + 1))] * sites
    for name, place in zip(names, places):
        factors[place] = factors[place] @ paulis(spin)[name]
    return reduce(np.kron, factors)


def pairs(sites, distance, periodic):
    return [(i, (i + distance) % sites) for i in range(sites if periodic else sites - distance)]


def hamiltonian(name, sites, spin=0.5, boundary="open", **couplings):
    def bonds(axes, strength, distance=1):
        links = pairs(sites, distance, boundary == "periodic")
        strengths = np.broadcast_to(strength, len(links))
        return sum(
            s * product(a * 2, link, sites, spin) for a in axes for s, link in zip(strengths, links)
        )

    def field(axis, strength):
        strengths = np.broadcast_to(strength, sites)
        return sum(s * product(axis, [i], sites, spin) for i, s in enumerate(strengths))

    c = couplings
    exchange = {
        "heisenberg": lambda: bonds("xyz", c["J"]) / 4,
        "xxz": lambda: (bonds("xy", c["Jxy"]) + bonds("z", c["Jz"])) / 4,
        "ising": lambda: bonds("z", c["J"]) + field("x", c["g"]),
        "j1j2": lambda: (bonds("xyz", c["J1"]) + bonds("xyz", c["J2"], 2)) / 4,
    }
    return -exchange[name]() - field("z", c.get("h", 0))


def averages(matrix, sites, u=None, width=np.inf, beta=None, spin=0.5, periodic=False):
    """Every result of the package, and ρ, straight from the definitions."""
    levels, vectors = np.linalg.eigh(matrix)
    x = levels - (0 if u is None else u * sites)

    def occupation(beta):
        logarithm = -beta * x - x**2 / (2 * width**2)
        return np.exp(logarithm - logarithm.max()) / np.exp(logarithm - logarithm.max()).sum()

    if beta is None:
        beta = brentq(lambda b: occupation(b) @ x, -200, 200, xtol=1e-14)
    p = occupation(beta)
    rho = (vectors * p) @ vectors.conj().T
    variance = p @ levels**2 - (p @ levels) ** 2

    def mean(names, *places):
        return np.sum(rho.T * product(names, places, sites, spin)).real

    found = {
        "rho": rho,
        "energy": p @ levels,
        "energy_variance": variance,
        "beta": beta,
        "entropy": -np.sum(p[p > 0] * np.log(p[p > 0])) / sites,
        "specific_heat": beta**2 / (sites * (1 / variance - 1 / width**2)),
    }
    everywhere = np.arange(sites)
    for axis, name in (("x", "xx"), ("y", "yy"), ("z", "phi")):
        one = np.array([mean(axis, i) for i in everywhere])
        two = np.array([[mean(axis * 2, i, j) for j in everywhere] for i in everywhere])
        found[f"s{axis}_profile"], found[f"m{axis}"] = one, one.mean()
        for suffix, table in (("", two), ("_connected", two - np.outer(one, one))):
            by_distance = [[table[pair] for pair in pairs(sites, j, periodic)] for j in everywhere]
            found[name + suffix] = np.array([np.mean(values) for values in by_distance])
    waves = np.exp(2j * np.pi * np.outer(np.arange(sites // 2 + 1), everywhere) / sites)
    found["structure_factor"] = np.einsum("qi,ij,qj->q", waves, two, waves.conj()).real / sites
    found["staggered"] = np.mean(one * (-1) ** everywhere)
    found["sz_variance"] = two.sum() - one.sum() ** 2
    return found


def vectors_of(tensors):
    """Of MPS tensors (batch, 1, left, physical, right): (batch, amplitude)."""
    result = np.ones((len(tensors[0]), 1, 1))
    for tensor in tensors:
        result = np.einsum("bal,blsr->basr", result, tensor[:, 0])
        result = result.reshape(len(result), -1, tensor.shape[4])
    return result[..., 0]


def matrices_of(mpo):
    """Of an MPO with an open right end: (channel, row, column)."""
    result = np.ones((1, 1, 1))
    for tensor in mpo:
        result = np.einsum("lab,lrst->rasbt", result, tensor)
        result = result.reshape(len(result), -1, result.shape[3] * result.shape[4])
    return result
