"""Kitaev's specific heat and flux, beside the exact sum over all patterns of flux."""

import numpy as np
import scipy.sparse.csgraph
from scipy.special import softmax
from style import COLOURS, load, panels, save

points = load("kitaev")
sites, geometry = points[0].parameters["sites"], points[0].geometry
temperatures = np.array([point.parameters["temperature"] for point in points])


def majorana_solution(temperatures):
    """The specific heat and the mean flux, from free Majorana fermions in each gauge field.

    A. Kitaev, Ann. Phys. 321, 2 (2006). Open ends leave no constraint on the fermions' parity.
    """
    bonds = np.array([sorted(bond, key=lambda site: site % 2) for bond in geometry["bonds"]])
    graph = scipy.sparse.csr_matrix((np.ones(len(bonds)), bonds.T), (sites, sites))
    tree = scipy.sparse.csgraph.minimum_spanning_tree(graph)
    loops = bonds[np.ravel((tree + tree.T)[bonds[:, 0], bonds[:, 1]]) == 0]
    fields = np.tile(graph.toarray(), (2 ** len(loops), 1, 1))
    fields[:, loops[:, 0], loops[:, 1]] = 1 - 2 * np.array([*np.ndindex(*[2] * len(loops))])
    hexagons, both_ways = geometry["flux.copy"], fields + fields.swapaxes(1, 2)
    flux = both_ways[:, hexagons, np.roll(hexagons, 1, axis=1)].prod(axis=2).mean(axis=1)
    halves = np.linalg.svd(fields[:, ::2, 1::2], compute_uv=False) / 4  # of each mode's energy
    for beta in 1 / temperatures:
        weights = softmax(np.logaddexp(beta * halves, -beta * halves).sum(axis=1))
        filled = np.tanh(beta * halves)
        energies, within = -np.sum(halves * filled, 1), np.sum(halves**2 * (1 - filled**2), 1)
        variance = weights @ (within + (energies - weights @ energies) ** 2)
        yield beta**2 * variance / sites, weights @ flux


fine = np.geomspace(temperatures.min(), temperatures.max(), 120)
figure, both = panels(2)
titles = {"specific_heat": "specific heat per site", "flux_mean": r"flux $\langle W\rangle$"}
exact, at_points = (np.transpose([*majorana_solution(one)]) for one in (fine, temperatures))
for axes, (name, title), curve, truth in zip(both, titles.items(), exact, at_points):
    mean, error = np.transpose([(p.results[name].mean, p.results[name].error) for p in points])
    axes.plot(fine, curve, color="black", linewidth=1, label="Majorana fermions")
    axes.errorbar(temperatures, mean, error, fmt="o", ms=4, color=COLOURS[0], label="sampled")
    axes.set(xscale="log", xlabel="$T/K$", ylabel=title)
    misses = (mean - truth) / error
    rms, largest = np.sqrt(np.mean(misses**2)), np.abs(misses).max()
    print(f"{name} misses by an rms of {rms:.2f} errors, and by {largest:.1f} at most")
both[1].legend(frameon=False)
figure.suptitle(f"Kitaev's model on a cylinder of {sites} sites")
save(figure, "kitaev")
