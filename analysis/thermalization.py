"""After a quench, do late values equal those of the new H's window at the same energy?"""

import sys
from pathlib import Path

import numpy as np
from style import COLOURS, legend_below, load, panels, save

import rmps_mpi as rmps

QUANTITIES = {"mz": ("$m_z$", ()), "mx": ("$m_x$", ()), "phi": (r"$\phi(1)$", (1,))}

quenches = load("thermalization")
sites = quenches[0].parameters["sites"]
energies = [round(float(point.results["energy_t"].mean[0]) / sites, 4) for point in quenches]
after = quenches.job["model"] | quenches.job["evolve"]["quench"]
job = rmps.Job(after, {"u": energies}, measure=quenches.job["measure"])
windows = rmps.exact(job, Path(sys.argv[1]) / "thermalization-windows.h5", quiet=True)

figure, row = panels(3, width=4)
print("| u before | u after | late times |" + "".join(f" {n}: late, window |" for n in QUANTITIES))
for point, window, colour in zip(quenches, windows, COLOURS):
    times, horizon = point.axes["time"], point.settings["horizon"]
    held = times <= horizon
    late = held & (times >= 0.6 * horizon)
    cells = [point.parameters["u"], window.parameters["u"], f"{times[late][0]:g} to {horizon:g}"]
    for axes, (name, (title, index)) in zip(row, QUANTITIES.items()):
        found, expected = point.results[f"{name}_t"], window.results[name].mean[index]
        mean, error = found.mean[(..., *index)], found.error[(..., *index)]
        axes.plot(times[held], mean[held], color=colour, label=f"$u = {cells[0]:g}$ before")
        axes.fill_between(times, mean - error, mean + error, held, color=colour, alpha=0.3)
        axes.axhline(expected, color=colour, linestyle="--", linewidth=1)
        axes.set(xlabel="time", ylabel=title)
        # The times are correlated, so their mean is no surer than each.
        cells.append(f"{np.mean(mean[late]):.3f} ± {np.mean(error[late]):.3f}, {expected:.3f}")
    print("| " + " | ".join(map(str, cells)) + " |")
legend_below(row[1], 3)
figure.suptitle(f"{sites} sites after a quench (bands), and the window at the new energy (dashed)")
save(figure, "thermalization")
