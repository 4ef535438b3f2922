"""Ramps through the Ising transition: the kinks that are left, and the work beyond the least."""

import numpy as np
from style import COLOURS, load, panels, report_agreement, save

sampled, exact = load("ramp"), load("ramp-exact")
durations = np.array([drive["g"][-1][0] for drive in sampled.job["evolve"]["drive"]])
sites = sampled[0].parameters["sites"]


def kinks(point):
    """The share of bonds whose spins differ, and its error, at each time."""
    bond = point.results["phi_t"]
    return (1 - bond.mean[:, 1]) / 2, bond.error[:, 1] / 2


figure, (course, work, scaling) = panels(3, width=4)
for point, truth, duration, colour in zip(sampled, exact, durations, COLOURS):
    times, style = point.axes["time"], {"fmt": "o", "markersize": 3, "color": colour}
    course.errorbar(times, *kinks(point), label=f"over $T = {duration:g}$", **style)
    course.plot(times, kinks(truth)[0], color=colour, linewidth=1)
    done = point.results["work_t"]
    work.errorbar(times, done.mean / sites, done.error / sites, **style)
    work.plot(times, truth.results["work_t"].mean / sites, color=colour, linewidth=1)
    scaling.errorbar(duration, *(part[-1] for part in kinks(point)), **style | {"markersize": 6})
# Kibble and Zurek: an infinite chain has 1 / (2π √(2τ)) kinks if g changes by 1 in the time τ.
scaling.loglog(durations, 1 / (2 * np.pi * np.sqrt(durations)), "k--", label=r"$1/2\pi\sqrt{T}$")
course.set(xlabel="time", ylabel="kinks per bond")
work.set(xlabel="time", ylabel="work per site")
scaling.set(xlabel="duration $T$ of the ramp", ylabel="kinks per bond at the end")
scaling.set_xticks(durations, [f"{one:g}" for one in durations], minor=False)
scaling.tick_params(axis="x", which="minor", labelbottom=False)
course.legend(frameon=False)
scaling.legend(frameon=False)
figure.suptitle(f"{sites} sites from $g = 2$ to 0: sampled (dots) and free fermions (lines)")
save(figure, "ramp")
report_agreement("ramp", sampled, exact, "phi_t", np.s_[-1, 1:4])
