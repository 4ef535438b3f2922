"""Figure 4: the antiferromagnet's correlations at fixed energy."""

import numpy as np
from style import (
    COLOURS,
    MARKERS,
    RECIPE,
    legend_below,
    load,
    panels,
    report_agreement,
    save,
    values_of,
)

SHOWN = slice(1, 9)
sampled, exact, recipe = load("figure4"), load("figure4-exact"), load("figure4-recipe")
distances = np.arange(SHOWN.start, SHOWN.stop)


def phi(results, **parameters):
    estimate = results.select(**parameters)[0].results["phi"]
    return distances, estimate.mean[SHOWN], estimate.error[SHOWN]


figure, both = panels(2, sharey=True)
for axes, h in zip(both, values_of(sampled, "h")):
    for u, colour, marker in zip(values_of(sampled, "u"), COLOURS, MARKERS):
        axes.plot(*phi(exact, h=h, u=u)[:2], color=colour)
        axes.errorbar(
            *phi(sampled, h=h, u=u), color=colour, fmt=marker, markersize=5, label=f"$u = {u:g}$"
        )
    axes.errorbar(
        *phi(recipe, h=h), **RECIPE, label=f"recipe as printed, $u = {recipe[0].parameters['u']:g}$"
    )
    axes.set(xlabel="distance $j$", title=f"$h = {h:g}$")
    legend_below(axes)
both[0].set_ylabel(r"correlation $\phi(j)$")
figure.suptitle(
    f"Antiferromagnet, {sampled[0].parameters['sites']} sites: sampled (points) and exact (lines)"
)
save(figure, "figure4")
report_agreement("figure4", sampled, exact, "phi", SHOWN)
