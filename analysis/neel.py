"""Does a Néel state come to look like the window at its energy, in means and in single shots?"""

import sys
from pathlib import Path

import numpy as np
from style import COLOURS, load, panels, save

import rmps_mpi as rmps

quench = load("neel")
(state,) = quench
ensemble = {key: state.settings[f"matching_{key}"] for key in ("u", "total_sz")}
job = rmps.Job(quench.job["model"], ensemble, measure=quench.job["measure"] | {"snapshots": 50})
(window,) = rmps.run(job, Path(sys.argv[1]) / "neel-window.h5", quiet=True)
times, signs = state.axes["time"], (-1) ** np.arange(state.parameters["sites"])

figure, (order, bonds, shots) = panels(3, width=4)
order.plot(times, state.results["staggered_t"].mean, color=COLOURS[0])
order.axhline(window.results["staggered"].mean, color=COLOURS[0], linestyle="--", linewidth=1)
order.set(xlabel="time", ylabel="staggered magnetization")
for distance, colour in zip((1, 2, 3), COLOURS):
    course, late = state.results["phi_t"].mean[:, distance], times >= times[-1] / 2
    mean, error = (
        part[distance] for part in (window.results["phi"].mean, window.results["phi"].error)
    )
    bonds.plot(times, course, color=colour, label=f"$j = {distance}$")
    bonds.axhline(mean, color=colour, linestyle="--", linewidth=1)
    print(f"phi({distance}): late {course[late].mean():.3f}, window {mean:.3f} ± {error:.3f}")
bonds.set(xlabel="time", ylabel=r"$\langle\sigma^z_i\sigma^z_{i+j}\rangle$")
bonds.legend(frameon=False)


def staggered_moment(levels):
    return (0.5 - levels) @ signs


for time, colour in zip((times[2], times[-1]), COLOURS):
    values, found = state.snapshot_distribution(staggered_moment, time=time)
    shots.errorbar(values, found.mean, found.error, fmt="o-", color=colour, label=f"$t = {time:g}$")
values, found = window.snapshot_distribution(staggered_moment)
shots.errorbar(values, found.mean, found.error, fmt="s--", color="black", label="the window")
shots.set(xlabel=r"$\sum_i (-1)^i S^z_i$ in one snapshot", ylabel="probability")
shots.legend(frameon=False)
figure.suptitle(
    f"A Néel state of {len(signs)} sites (lines), and the window at its energy (dashed)"
)
save(figure, "neel")
