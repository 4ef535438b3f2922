"""The kagome antiferromagnet: its susceptibility, and in the cold its S(q) and its bonds."""

import numpy as np
from style import COLOURS, load, panels, save

points = load("kagome")
temperatures = np.array([point.parameters["temperature"] for point in points])
figure, (curve, zone, bonds) = panels(3)
found = [point.results["susceptibility"] for point in points]
mean, error = np.transpose([(one.mean, one.error) for one in found])
curve.errorbar(temperatures, mean, error, fmt="o-", ms=4, linewidth=0.7, color=COLOURS[0])
curve.set(xscale="log", xlabel="$T/|J|$", ylabel="susceptibility per site", ylim=0)
curve.tick_params(which="minor", labelbottom=False)
points.plot("map", "structure_factor", ax=zone)
points.plot("map", "bond_profile", ax=bonds)
figure.suptitle(
    f"The kagome antiferromagnet on a cylinder of {points[0].parameters['sites']} sites"
)
save(figure, "kagome")
