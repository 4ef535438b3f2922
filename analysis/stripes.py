"""The doped Hubbard cylinder: its holes and its staggered spin correlations, ring by ring."""

import numpy as np
from style import COLOURS, load, panels, save

(point,) = load("stripes")
length, legs = point.parameters["length"], point.parameters["legs"]
x, y = np.divmod(np.arange(length * legs), legs)
signs, rings = (-1) ** (x + y), np.equal.outer(x, range(length)) / legs


def holes(results):
    """The mean over each ring and its mirror image."""
    density = results["density_profile"] @ rings
    return 1 - (density + density[..., ::-1]) / 2


def spins(results):
    """± <Sᶻ Sᶻ> between the first ring and each other, and the same from the other end."""
    between = rings.T @ (results["phi_pairs"] * np.outer(signs, signs) / 4) @ rings
    return (between[..., 0, 1:] + between[..., -1, -2::-1]) / 2


def with_errors(function, name):
    """The mean, its statistical error, and its truncation error, extrapolated as for any result."""
    plain = point.average(function)
    top, finer, half = function(point.ladder)[:3]
    change_errors = np.abs(
        function({name: point.ladder[f"{name}_error"] + point.results[name].mean}) - top
    )
    weights = point.ladder["rung.discarded_weight"]
    fall = (weights[0] / weights[2]) ** 0.5
    bias = np.hypot(fall / (1 - fall) * np.hypot(half - top, change_errors[2]), 1.5 * (finer - top))
    return plain.mean, plain.error, bias, plain.mean + half - top


figure, both = panels(2, width=5.2)
shown = (
    (holes, "density_profile", r"holes $1 - \langle n\rangle$", 0),
    (spins, "phi_pairs", r"$\pm\langle S^z_0 S^z_x\rangle$", 1),
)
chi = point.settings["chi"]
for axes, (function, name, title, first) in zip(both, shown):
    mean, noise, bias, lower = with_errors(function, name)
    places, error = np.arange(first, length), np.hypot(noise, bias)
    axes.fill_between(places, mean - error, mean + error, alpha=0.25, label="with truncation")
    axes.errorbar(places, mean, noise, fmt="o-", color=COLOURS[0], label=rf"$\chi = {chi}$")
    axes.plot(places, lower, "x:", color=COLOURS[1], label=rf"$\chi = {chi // 2}$")
    axes.set(xlabel="ring $x$", ylabel=title)
    print(title, *(np.round(one, 4) for one in (mean, noise, bias)), sep="\n")
both[1].axhline(0, color="grey", linewidth=0.5)
both[1].legend(frameon=False)
figure.suptitle(rf"The {length} x {legs} Hubbard cylinder at $U = 8$ and $\beta = 8$, with 4 holes")
save(figure, "stripes")
