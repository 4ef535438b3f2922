"""The paper's physical claim: m_z(h) turns over at fixed energy, and never at fixed temperature."""

from style import legend_below, load, magnetization_curves, panels, report_agreement, save

sampled, exact = load("canonical"), load("canonical-exact")
figure, (left, right) = panels(2, sharey=True)
magnetization_curves(left, load("figure3"), load("figure3-exact"), "u", "u")
magnetization_curves(right, sampled, exact, "beta", r"\beta")
left.set_title("fixed energy per site")
right.set(title="fixed temperature", ylabel="")
for axes in (left, right):
    legend_below(axes, 3)
sites = sampled[0].parameters["sites"]
figure.suptitle(f"Heisenberg ferromagnet, {sites} sites: sampled (points) and exact (lines)")
save(figure, "contrast")
report_agreement("contrast", sampled, exact, "mz")
