"""Pair correlations of a doped t-J ladder. Opposite signs on rungs and legs mean d-wave pairs."""

import numpy as np
from style import COLOURS, load, panels, save

points = load("tj-ladder")
geometry = points[0].geometry
along = geometry["positions"][geometry["bonds"], 0].mean(axis=1)
is_rung = geometry["bond_labels"] == "rungs"
figure, (curves, picture) = panels(2, width=5.6)
for point, colour in zip(points, COLOURS):
    for others, marker, name in ((is_rung, "o", "rung"), (~is_rung, "s", "leg")):
        apart = np.where(np.outer(is_rung, others), np.abs(along[:, None] - along), 0)
        distances = np.unique(apart[(apart > 1) & (apart < 7)])
        found = [
            point.average(lambda rows, chosen=apart == one: rows["pairing"][:, chosen].mean(axis=1))
            for one in distances
        ]
        truncation = [
            point.results["pairing"].truncation_error[apart == one].mean() for one in distances
        ]
        errors = np.hypot([one.error for one in found], truncation)
        label = rf"rung with {name}, $\beta = {point.parameters['beta']:g}$"
        style = {"color": colour, "marker": marker, "mfc": colour if name == "rung" else "white"}
        curves.errorbar(distances, [one.mean for one in found], errors, label=label, **style)
curves.axhline(0, color="grey", linewidth=0.5)
curves.set(xlabel="distance", ylabel=r"$\langle\Delta^\dagger_b \Delta_{b'}\rangle$")
curves.legend(frameon=False)
points.plot("map", "pairing", ax=picture)
figure.suptitle("Singlet pairs on a t-J ladder of 12 x 2 sites with 4 holes")
save(figure, "tj-ladder")
