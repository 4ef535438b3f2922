"""What the figure scripts share. Each takes the folder of results, and the folder to draw into."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rmps_mpi as rmps

# Okabe and Ito's colours, and a marker for each, so that colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
MARKERS = "osD^v"
RECIPE = {"color": "black", "marker": "x", "linestyle": ":", "linewidth": 1}


def load(name):
    return rmps.load(Path(sys.argv[1]) / f"{name}.h5")


def panels(count, width=4.6, **options):
    figure = Figure(figsize=(width * count, 4.2), layout="constrained")
    return figure, figure.subplots(1, count, **options)


def save(figure, name):
    path = Path(sys.argv[2]) / f"{name}.png"
    figure.savefig(path, dpi=130)
    print(path)


def legend_below(axes, columns=2):
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=columns, frameon=False, fontsize=9
    )


def histogram_with_gaussian(axes, point, record, colour, label):
    """The stored histogram, and the Gaussian that fits it best: the one with its two moments."""
    found = point.distributions
    mean, variance = found["energy"][record], found["variance_between_states"][record]
    axes.stairs(
        found["density"][record], found["bin_edges"][record], color=colour, fill=True, alpha=0.3
    )
    energy = mean + np.sqrt(variance) * np.linspace(-4, 4, 200)
    gaussian = np.exp(-((energy - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    axes.plot(energy, gaussian, color=colour, label=label)
    axes.set(xlabel=r"$\langle H\rangle$ of a state", ylabel="probability density")


def magnetization(points):
    """h, m_z and its error, for the points that could be reached."""
    reached = [point for point in points if point.results]
    rows = [(p.parameters["h"], p.results["mz"].mean, p.results["mz"].error) for p in reached]
    return np.array(rows).T


def magnetization_curves(axes, sampled, exact, parameter, symbol):
    for value, colour, marker in zip(values_of(sampled, parameter), COLOURS, MARKERS):
        axes.plot(*magnetization(exact.select(**{parameter: value}))[:2], color=colour)
        points = magnetization(sampled.select(**{parameter: value}))
        axes.errorbar(
            *points, color=colour, fmt=marker, markersize=5, label=f"${symbol} = {value:g}$"
        )
    axes.set(xlabel="field $h$", ylabel="magnetization $m_z$")


def values_of(results, parameter):
    return list(dict.fromkeys(point.parameters[parameter] for point in results))


def report_agreement(name, sampled, exact, quantity, part=()):
    """Print χ² per point against the exact results, and fail if they plainly disagree."""
    scores = []
    for point in (point for point in sampled if point.results):
        (truth,) = exact.select(**{key: point.parameters[key] for key in sampled.swept})
        ours, theirs = point.results[quantity], truth.results[quantity]
        error = np.atleast_1d(np.hypot(ours.error, theirs.error)[part])
        deviation = np.atleast_1d((ours.mean - theirs.mean)[part])
        free = error > 1e-5  # an error of round-off means that symmetry fixes the value
        scores += list(deviation[free] / error[free])
    per_point = np.mean(np.square(scores))
    warned = sum(bool(point.warnings) for point in sampled if point.results)
    print(f"{name}: chi^2 per point = {per_point:.2f} over {len(scores)} values; {warned} warned")
    if per_point > 1 + 5 * np.sqrt(2 / len(scores)):
        sys.exit(f"{name}: the sampled points disagree with the exact ones")
