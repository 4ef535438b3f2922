"""S(q, ω) of the antiferromagnet, between the edges of the two-spinon continuum at T = 0."""

import numpy as np
from style import load, panels, save

(point,) = load("spinons")
q, omega, spectrum = point.axes["q"], point.axes["omega"], point.results["szz"]
figure, (whole, cuts) = panels(2, width=5.2)
shown = (omega > -0.6) & (omega < 3.8)
roots = np.sqrt(spectrum.mean[:, shown].T.clip(0))
mesh = whole.pcolormesh(q / np.pi, omega[shown], roots, shading="nearest")
figure.colorbar(mesh, ax=whole, label=r"$\sqrt{S^{zz}(q, \omega)}$")
fine = np.linspace(0, q[-1], 200)
for edge in (np.pi / 2 * np.abs(np.sin(fine)), np.pi * np.sin(fine / 2)):
    whole.plot(fine / np.pi, edge, color="white", linestyle="--", linewidth=0.8)
whole.set(xlabel=r"$q/\pi$", ylabel=r"$\omega/|J|$")
for index in (len(q) // 4, 3 * len(q) // 8, len(q) // 2):
    mean, error = spectrum.mean[index, shown], spectrum.error[index, shown]
    cuts.plot(omega[shown], mean, label=rf"$q = {q[index] / np.pi:.2g}\pi$")
    cuts.fill_between(omega[shown], mean - error, mean + error, alpha=0.3)
cuts.set(xlabel=r"$\omega/|J|$", ylabel=r"$S^{zz}(q, \omega)$")
cuts.legend(frameon=False)
figure.suptitle(
    f"{point.parameters['sites']} sites at $\\beta = {point.parameters['beta']:g}$,"
    f" resolution {point.settings['resolution']:.2f}"
)
save(figure, "spinons")
