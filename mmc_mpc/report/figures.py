"""The look of every plot. It needs no pyplot and leaves a caller's matplotlib settings alone."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#b8a900")
REFERENCE: dict[str, Any] = {"color": "#222222", "linestyle": "--", "linewidth": 0.9}
WIDTH_INCHES = 10.5


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any
) -> tuple["Figure", Any]:
    """Like ``pyplot.subplots``, at the width of a report. ``height`` is in inches."""
    from matplotlib.figure import Figure  # slow to import, and a run's report does without

    figure = Figure(figsize=(WIDTH_INCHES, height or 0.7 + 2.1 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, **options)
    for axes in figure.axes:
        axes.set_prop_cycle(color=COLOURS, linewidth=[1.0] * len(COLOURS))
        axes.grid(color="#e3e6ea", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color("#8a929c")
        axes.tick_params(color="#8a929c", labelsize=9)
        axes.ticklabel_format(useOffset=False)
        axes.margins(x=0)
    return figure, grid
