"""Figure 3: the ferromagnet's magnetization at fixed energy."""

from style import (
    RECIPE,
    legend_below,
    load,
    magnetization,
    magnetization_curves,
    panels,
    report_agreement,
    save,
)

sampled, exact, recipe = load("figure3"), load("figure3-exact"), load("figure3-recipe")
figure, axes = panels(1, width=6.4)
magnetization_curves(axes, sampled, exact, "u", "u")
u = recipe[0].parameters["u"]
axes.errorbar(*magnetization(recipe), **RECIPE, label=f"recipe as printed, $u = {u:g}$")
axes.set_title(
    f"Ferromagnet, {sampled[0].parameters['sites']} sites: sampled (points) and exact (lines)"
)
legend_below(axes, 4)
save(figure, "figure3")
report_agreement("figure3", sampled, exact, "mz")
