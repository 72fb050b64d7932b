"""Reshmin (1999), Figures 4 to 7: optimal R&D in Japanese manufacturing from 1970.

The paper shows the Japanese series only as pictures, so they are not drawn here.
"""

import matplotlib.pyplot as plt
import numpy as np
from _common import arguments, save
from matplotlib.figure import Figure

import ioctrl as ioc

out = arguments(__doc__).out
problem, years = ioc.models.research(), np.linspace(1970, 1992, 89)


def cluster(title: str, cases: dict[str, ioc.InfiniteHorizonProblem]) -> Figure:
    """Draw output, technology and their ratio for each case."""
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    colors = plt.colormaps["viridis"](np.linspace(0, 0.9, len(cases)))
    for (label, case), color in zip(cases.items(), colors, strict=True):
        path = ioc.models.research_response(case, years).to_pandas()
        for ax, signal in zip(axes, ("output", "technology", "productivity"), strict=True):
            ax.plot(years, path[signal], color=color, label=label)
    names = "output y (billion yen)", "technology T (billion yen)", "productivity y / T"
    for ax, name in zip(axes, names, strict=True):
        ax.set(xlabel="year", ylabel=name)
    axes[-1].legend(fontsize="small", ncols=2)
    figure.suptitle(title)
    return figure


# Figure 5: reverse time from the edge of the neighborhood, and feedback within it.
epsilon = 1.0
times = np.linspace(1970, 2080, 441)
path = ioc.optimal_response(problem, times, 28, method="reverse", epsilon=epsilon)
print(f"The feedback takes over in {path.handover:.1f}. Bound (5.7): {path.error_bound:.3f}")
print(f"It loses {ioc.optimal_response(problem, times, 28).welfare - path.welfare:.2g}")
x1, x2, early = path.states[0], path.states[0] * path.costates[0], times <= path.handover
(steady,), (costate,) = path.steady_state.states, path.steady_state.costates
stages, ax = plt.subplots(layout="constrained")
ax.axvspan(steady - epsilon, steady + epsilon, color="0.9", label="epsilon-neighborhood")
ax.plot(x1[early], x2[early], label="integrated in reverse time")
ax.plot(x1[~early], x2[~early], linewidth=3, label="feedback (3.2)")
ax.plot(steady, steady * costate, "ko", label="stationary point")
ax.set(xlabel="x1: productivity", ylabel="x2: productivity times its costate")
ax.set_title("The two stages of the algorithm")
ax.legend()

alphas = {f"alpha = {a:.2f}": problem.with_params(alpha=a) for a in np.linspace(0.85, 0.95, 6)}
betas = {f"beta1 = {b:.1f}": problem.with_params(beta1=b) for b in np.linspace(0.1, 0.9, 9)}
save(
    out,
    reshmin_figure_4=cluster("The optimal path", {"reference values": problem}),
    reshmin_figure_5=stages,
    reshmin_figure_6=cluster("Optimal paths over the elasticity alpha", alphas),
    reshmin_figure_7=cluster("Optimal paths over the elasticity beta1", betas),
)
