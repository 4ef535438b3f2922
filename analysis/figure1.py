"""Figure 1: the energies of bare RMPS narrow as a power of the bond dimension."""

import numpy as np
from style import COLOURS, histogram_with_gaussian, legend_below, load, panels, save

results = load("figure1")
figure, (left, right) = panels(2)
chis = np.array([point.parameters["chi"] for point in results])
for point, chi, colour in zip(results, chis, COLOURS):
    histogram_with_gaussian(left, point, 0, colour, rf"$\chi = {chi}$")

variances, errors = (
    np.array([point.distributions[name][0] for point in results])
    for name in ("variance_between_states", "variance_between_states_error")
)
sites, J, g = (results[0].parameters[name] for name in ("sites", "J", "g"))
haar = ((sites - 1) * J**2 + sites * g**2) / (2**sites + 1)  # Tr H² / (D (D + 1))
power, intercept = np.polyfit(np.log(chis), np.log(variances), 1)
right.errorbar(chis, variances, errors, fmt="o", color=COLOURS[0], label="RMPS")
right.plot(
    chis, np.exp(intercept) * chis**power, color=COLOURS[0], label=rf"$\propto\chi^{{{power:.2f}}}$"
)
right.axhline(haar, color="black", linestyle="--", label="Haar-random states")
right.set(
    xscale="log",
    yscale="log",
    xlabel=r"bond dimension $\chi$",
    ylabel=r"variance of $\langle H\rangle$",
)
right.set_xticks(chis, chis)
right.set_xticks([], minor=True)
legend_below(left, 4)
legend_below(right, 3)
figure.suptitle(f"Ising chain, {sites} sites, {results[0].realizations} bare RMPS for each $\\chi$")
save(figure, "figure1")
ratios = ", ".join(f"{v / haar:.1f} ± {e / haar:.1f}" for v, e in zip(variances, errors))
print(f"figure1: variance / Haar limit = {ratios}; power {power:.2f}")
