"""What every picture shares: its axes, its labels, and the checks of what it is given."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skdash.core import Floats, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GREY = "0.72"
PLAIN_LEGEND: dict[str, Any] = {"fontsize": "small", "frameon": False}
# The most lines that get a name and a colour of their own, and the most bars that get a name.
NAMED_LINES, NAMED_BARS = 10, 30
# The most unnamed lines of one kind. More would only hide each other.
_MOST_LINES = 2000


def bundle(ax: Axes, x: Any, columns: Floats, color: str, label: str) -> None:
    """Many thin lines behind the others, as one artist with one entry in the legend."""
    if columns.size:
        shown = columns[:, :: -(-columns.shape[1] // _MOST_LINES)]
        lines = np.stack(np.broadcast_arrays(x, shown.T), axis=-1)
        # Faint when there are many, so that the shade shows how many pass there.
        style: dict[str, Any] = {"color": color, "linewidth": 0.7, "zorder": 1}
        alpha = float(np.clip(60 / len(lines), 0.05, 1.0))
        ax.add_collection(load_matplotlib().collections.LineCollection(lines, alpha=alpha, **style))
        ax.plot([], [], label=label, **style)
        ax.autoscale_view()


def plain_names(index: Indices, names: Any) -> list[str]:
    known = None if names is None else list(names)
    return [f"x{j}" if known is None else plain(known[j]) for j in index]


def plain(name: Any) -> str:
    """A name that matplotlib shows as it is: not as mathematics, hidden, or wider than the plot."""
    text = str(name)
    text = text if len(text) <= 28 else f"{text[:13]}…{text[-14:]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def legend_beside(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), **PLAIN_LEGEND)


def labelled(ax: Axes, x: str, y: str, *, whole_x: bool = False) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    if whole_x:
        ticks = load_matplotlib().ticker.MaxNLocator(
            integer=True, steps=[1, 2, 5, 10], min_n_ticks=1
        )
        ax.xaxis.set_major_locator(ticks)
    return ax


def size_axis(ax: Axes, ks: Indices) -> None:
    """Sizes in growing steps get a logarithmic axis, with ticks at sizes that were tried."""
    ks = np.unique(ks)
    if len(ks) < 5 or ks[-1] < 20 or ks[-1] - ks[-2] < 4 * (ks[1] - ks[0]):
        return
    ax.set_xscale("symlog", linthresh=1, linscale=0.25)
    at = np.where(ks > 0, np.log10(np.maximum(ks, 1)), -0.28)
    ticks = [len(ks) - 1]
    for j in range(len(ks) - 2, -1, -1):
        if at[ticks[-1]] - at[j] >= np.ptp(at) / 17:
            ticks.append(j)
    ax.set_xticks(ks[ticks[::-1]], [str(k) for k in ks[ticks[::-1]]])
    ax.set_xticks([], minor=True)
    ax.set_xlim(ks[0] * 0.9 if ks[0] > 1 else ks[0] - 0.2, ks[-1] * 1.12)


def readable(values: Floats) -> list[str]:
    """Numbers in one format, with four digits or as many more as tell them apart, up to eight."""
    sizes = np.abs(values[np.isfinite(values)])
    largest = sizes.max() if sizes.any() else 1.0
    before_point = int(np.floor(np.log10(largest))) + 1
    for digits in range(4, 9):
        is_fixed = 1e-3 <= largest < 1e10
        style = f",.{max(digits - before_point, 0)}f" if is_fixed else f".{digits - 1}e"
        labels = [format(value, style).replace("-", "−") for value in values]
        if len(set(labels)) >= len({f"{value:.7e}" for value in values}):
            break
    return labels


def fitted(estimator: Any, attribute: str, wanted: str) -> Any:
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    if not hasattr(estimator, attribute) or not hasattr(estimator, "solution_"):
        raise TypeError(f"This plot needs a fitted {wanted}, not {type(estimator).__name__}.")
    return getattr(estimator, attribute)


def require(value: Any, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"This plot needs {wanted}, not {type(value).__name__}.")


def load_matplotlib() -> Any:
    try:
        import matplotlib.collections
        import matplotlib.dates
        import matplotlib.ticker
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib` (the `plot` extra)."
        ) from error
    return matplotlib


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    load_matplotlib()
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7.0, height), layout="constrained")[1]


def panel_below(ax: Axes, *, ratio: float = 1.0, share_x: bool = False) -> Axes:
    """Split `ax`, and give the lower part, `ratio` times as high. A second call finds it again."""
    figure, name = ax.figure, f"below {id(ax)}"
    for other in figure.axes:
        if other.get_label() == name:
            return other
    options: dict[str, Any] = {"label": name, "sharex": ax if share_x else None}
    if share_x:
        ax.tick_params(labelbottom=False)
        ax.xaxis.get_offset_text().set_visible(False)
    if (cell := ax.get_subplotspec()) is not None:
        cells = cell.subgridspec(2, 1, height_ratios=[1, ratio])
        ax.set_subplotspec(cells[0])
        return figure.add_subplot(cells[1], **options)
    left, bottom, width, height = ax.get_position().bounds
    upper = 0.85 * height / (1 + ratio)
    ax.set_position((left, bottom + height - upper, width, upper))
    return figure.add_axes((left, bottom, width, ratio * upper), **options)
