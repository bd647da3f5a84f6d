"""Turn a drawing into an image, in the reports' one style."""

from __future__ import annotations

import base64
import io
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from cohortlife.tables.intervals import DEFAULT_LEVELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, BLUE, ORANGE, GREY = "#1c2733", "#1f5c99", "#c8571b", "#66717d"
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BANDS = dict(zip(DEFAULT_LEVELS, ("#9dbfe0", "#d6e4f2"), strict=True))
WIDTH_INCHES = 7.0  # the text of an A4 page

_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.01,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ed",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "cohortlife",  # so that the same result gives the same page
}
# matplotlib keeps its style in one global, and requests are served on several threads.
_ONE_AT_A_TIME = threading.Lock()


def image(
    draw: Callable[..., None], *data: Any, height: float = 2.7, as_: Literal["svg", "png"] = "svg"
) -> bytes:
    """The file that `draw(figure, *data)` makes."""
    with _ONE_AT_A_TIME:
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context(["default", _STYLE]):
            figure, file = Figure((WIDTH_INCHES, height), layout="constrained"), io.BytesIO()
            draw(figure, *data)
            figure.savefig(file, format=as_, dpi=150, metadata={"Date": None, "Creator": None})
    return file.getvalue()


def chart(draw: Callable[..., None], *data: Any, height: float = 2.7) -> str:
    """A drawing as the `src` of an image, where nothing in it can act on the page."""
    encoded = base64.b64encode(image(draw, *data, height=height)).decode()
    return f"data:image/svg+xml;base64,{encoded}"


def fan(axes: Axes, x: Any, table: pd.DataFrame, column: str, label: str = "Best estimate") -> None:
    """A column as a line, inside the intervals that the table has for it."""
    axes.plot(x, table[column], color=BLUE, label=label, marker="o" if len(table) == 1 else "")
    for level, colour in BANDS.items():
        lower, upper = (f"{column}_{side}_{level:g}" for side in ("lower", "upper"))
        if lower in table:
            band = (x, table[lower], table[upper])
            name = f"{level:g}% interval"
            axes.fill_between(*band, color=colour, linewidth=0, label=name, zorder=2 - level / 100)
    whole_ticks(axes)


def whole_ticks(axes: Axes) -> None:
    """Ages and years have no fractions."""
    axes.locator_params(axis="x", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])


def legend(figure: Figure) -> None:
    """One legend under all the panels, naming each thing once."""
    named = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = 5 if max(map(len, named)) < 18 else 4
    figure.legend(named.values(), named.keys(), loc="outside lower center", ncols=columns)
