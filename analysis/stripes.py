"""The holes and the spin correlations along the doped cylinder, with the ladder's lower rungs."""

import numpy as np
from style import COLOURS, load, panels, save

FIRST_LOWER_RUNG = 2

(point,) = load("stripes")
length, legs = point.parameters["length"], point.parameters["legs"]
sites, rings = np.arange(length * legs), np.arange(length)


def around(values):
    """From values on the sites to their means on each ring of the cylinder."""
    return values.reshape(*values.shape[:-1], length, legs).mean(axis=-1)


def from_first_ring(pairs):
    """Of all <σᶻσᶻ>, the <S·S> between the first site of a leg and the others on it."""
    return 0.75 * around(pairs[..., sites % legs, sites])[..., 1:]


def draw(axes, name, reduced, shown):
    """`reduced` is a mean over entries of that result, and `shown` turns it into the curve."""
    found = point.results[name]
    noise = point.average(lambda rows: reduced(rows[name])).error
    bias = reduced(found.truncation_error)  # the sites of a ring share theirs
    mean, error = shown(reduced(found.mean)), np.hypot(noise, bias)
    x, bonds = rings[-len(mean) :], point.ladder["rung.chi"]
    for rung in range(FIRST_LOWER_RUNG, len(bonds)):
        lower = shown(reduced(point.ladder[name][rung]))
        axes.plot(x, lower, ":", color=COLOURS[rung - 1], label=f"χ = {bonds[rung]}")
    axes.errorbar(x, mean, error, fmt="o-", color=COLOURS[0], capsize=3, label=f"χ = {bonds[0]}")
    axes.set_xlabel("ring $x$")
    print(name, *(f"{m:.4f} ± {n:.4f} ± {b:.4f}" for m, n, b in zip(mean, noise, bias)), sep="\n")


figure, (left, right) = panels(2)
draw(left, "density_profile", around, lambda density: 1 - density)
draw(right, "phi_pairs", from_first_ring, lambda spins: spins * (-1.0) ** rings[1:])
left.set_ylabel("hole density")
right.set_ylabel(r"$(-1)^x\,\langle \mathbf{S}_{0,y} \cdot \mathbf{S}_{x,y} \rangle$")
right.axhline(0, color="grey", linewidth=0.6)
right.legend(frameon=False)
figure.suptitle(f"{length} × {legs} cylinder at $\\beta = {point.parameters['beta']:g}$")
save(figure, "stripes")
