"""The open XX chain (Jxy = -1) with a fixed number of fermions, by counting: no projection."""

import numpy as np


def fixed_number(sites, number, beta):
    """The energy, its variance, the entropy per site and the σᶻ profile."""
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
