"""Figure 2: the paper's recipe step by step, beside the exact trace of G^2k."""

import numpy as np
from style import COLOURS, histogram_with_gaussian, legend_below, load, panels, save


def density_of_states(sites, J, g, spacing=0.002):
    """The open Ising chain is free: each level is a sum of ± its single-particle energies."""
    modes = np.linalg.svd(g * np.eye(sites) + J * np.eye(sites, k=1), compute_uv=False)
    counts = np.ones(1)
    for shift in np.rint(2 * modes / spacing).astype(int):
        counts = (np.pad(counts, (0, shift)) + np.pad(counts, (shift, 0))) / 2
    return spacing * (np.arange(len(counts)) - (len(counts) - 1) / 2), counts


(point,) = load("figure2")
sites, J, g, target = (point.parameters[name] for name in ("sites", "J", "g", "energy"))
found = point.distributions
iterations = found["iteration"]

energies, counts = density_of_states(sites, J, g)
sigma = 2 * sites * max(abs(J), abs(g)) + abs(target)
weights = counts * (1 - ((energies - target) / sigma) ** 2) ** (2 * iterations[:, None])
weights /= weights.sum(axis=1, keepdims=True)
predicted = {"energy": weights @ energies}
predicted["energy_variance"] = weights @ energies**2 - predicted["energy"] ** 2

figure, (histograms, *moments) = panels(3, width=4.2)
for k, colour in zip((0, 10, 20, 50, 100), COLOURS):
    histogram_with_gaussian(histograms, point, list(iterations).index(k), colour, f"$k = {k}$")
for axes, (name, label) in zip(
    moments, (("energy", "mean energy"), ("energy_variance", "energy variance"))
):
    axes.plot(iterations, predicted[name], color="black", label="exact $G^{2k}$")
    axes.errorbar(
        iterations,
        found[name],
        found[f"{name}_error"],
        fmt="o",
        markersize=4,
        color=COLOURS[1],
        label="the recipe",
    )
    axes.set(xlabel="iteration $k$", ylabel=label)
    last = f"{found[name][-1]:.3f} ± {found[name + '_error'][-1]:.3f}"
    print(f"figure2: {name} ends at {last}; G^2k gives {predicted[name][-1]:.2f}")
moments[0].axhline(target, color="grey", linestyle="--", label=f"$E = {target:g}$")
for axes in (histograms, *moments):
    legend_below(axes, 3)
chi = point.settings["chi"]
figure.suptitle(f"Ising chain, {sites} sites, $\\chi = {chi}$, {point.realizations} realizations")
save(figure, "figure2")
