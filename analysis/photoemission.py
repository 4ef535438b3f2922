"""A(k, ω) of a doped Hubbard chain, in which the electron falls apart into a spinon and a holon."""

import numpy as np
from style import COLOURS, load, panels, save

(point,) = load("photoemission")
sites = point.parameters["sites"]
half = slice(sites // 2 + 1)
k, omega = point.axes["q"][half] / np.pi, point.axes["omega"]
spectrum, occupied = point.results["spectral_function"], point.results["photoemission"]
fermi = point.parameters["particles"] / sites / 2

figure, (whole, cuts, filling) = panels(3, width=4.4)
shown = (omega > -3.5) & (omega < 9)
mesh = whole.pcolormesh(k, omega[shown], np.sqrt(spectrum.mean[half, shown].T.clip(0)))
figure.colorbar(mesh, ax=whole, label=r"$\sqrt{A(k, \omega)}$")
whole.axhline(0, color="white", linestyle=":", linewidth=0.8)
whole.set(xlabel=r"$k/\pi$", ylabel=r"$(\omega - \mu)/t$")

below = (omega > -3.5) & (omega < 1.5)
for number, (index, colour) in enumerate(zip((0, 2, 4, 6), COLOURS)):
    mean, error = spectrum.mean[index, below] + 0.25 * number, spectrum.error[index, below]
    cuts.plot(omega[below], mean, color=colour, label=rf"$k = {k[index]:.3g}\pi$")
    cuts.fill_between(omega[below], mean - error, mean + error, color=colour, alpha=0.3)
cuts.set(xlabel=r"$(\omega - \mu)/t$", ylabel=r"$A(k, \omega)$, offset")
cuts.legend(frameon=False)

step = omega[1] - omega[0]
static = point.results["momentum_distribution"]
filling.errorbar(k, static.mean[half] / 2, static.error[half] / 2, color="black", label="$n(k)$")
filling.plot(k, occupied.mean[half, :-1].sum(axis=1) * step, "o", label=r"$\int d\omega\, fA$")
filling.plot(k, spectrum.mean[half, :-1].sum(axis=1) * step, "s", label=r"$\int d\omega\, A$")
filling.axvline(fermi, color="grey", linestyle=":", linewidth=1)
filling.set(xlabel=r"$k/\pi$", ylabel="weight for one spin")
filling.legend(frameon=False)
figure.suptitle(
    f"{point.parameters['particles']} electrons on {sites} sites, $U = {point.parameters['U']:g}$,"
    f" $\\beta = {point.parameters['beta']:g}$, resolution {point.settings['resolution']:.2f}"
)
save(figure, "photoemission")
