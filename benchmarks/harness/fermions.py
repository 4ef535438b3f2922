"""Open XX (Jxy = -1) and Ising chains as free fermions, in other ways than the package's."""

from functools import partial

import numpy as np


def fixed_number(sites, number, beta):
    """Of the XX chain, by counting: the energy, its variance, the entropy per site, the profile."""
    waves = np.pi * np.arange(1, sites + 1) / (sites + 1)
    energies = np.cos(waves)

    def sums(modes, count):
        """Of exp(-βE) times 1, E and E², over all ways to fill so many of these modes."""
        table = np.zeros((3, count + 1))
        table[0, 0] = 1
        for energy in modes:
            z, first, second = table[:, :-1]
            added = z, first + energy * z, second + 2 * energy * first + energy**2 * z
            table[:, 1:] += np.exp(-beta * energy) * np.array(added)
        return table[:, count]

    z, first, second = sums(energies, number)
    empty = np.array([sums(np.delete(energies, k), number)[0] for k in range(sites)]) / z
    weights = 2 / (sites + 1) * np.sin(np.outer(np.arange(1, sites + 1), waves)) ** 2
    return {
        "energy": first / z,
        "energy_variance": second / z - (first / z) ** 2,
        "entropy": (np.log(z) + beta * first / z) / sites,
        "sz_profile": weights @ (1 - 2 * empty),
    }


def xx_correlation(sites, beta, times):
    """<σᶻ_j(t) σᶻ_c> of the XX chain: a particle and a hole that go from c to j."""
    waves = np.pi * np.arange(1, sites + 1) / (sites + 1)
    energies, modes = np.cos(waves), np.sin(np.outer(np.arange(1, sites + 1), waves))
    paths = 2 / (sites + 1) * modes * modes[sites // 2]
    filled, phases = 1 / (np.exp(beta * energies) + 1), np.exp(1j * np.outer(times, energies))
    return 4 * ((phases * filled) @ paths.T) * ((phases.conj() * (1 - filled)) @ paths.T)


def ising_quench(sites, beta, before, after, times):
    """<σˣ_i> and φ(1) after g has changed, at J = 1, by singular values (Lieb, Schultz, Mattis)."""

    def modes(field):
        return np.linalg.svd(field * np.eye(sites) + np.eye(sites, k=-1))

    left, energies, right = modes(before)
    start = (left * np.tanh(beta * energies)) @ right
    left, energies, right = modes(after)
    start, found = left.T @ start @ right.T, []
    for time in times:
        cosines, sines = np.cos(2 * energies * time), np.sin(2 * energies * time)
        now = np.outer(cosines, cosines) * start + np.outer(sines, sines) * start.T
        found.append(left @ now @ right)
    diagonal = partial(np.diagonal, np.array(found), axis1=1, axis2=2)
    return diagonal(), diagonal(-1).mean(axis=1)
