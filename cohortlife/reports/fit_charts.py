"""The charts of a fit. Each draws tables of a Projection on a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortlife.reports.drawing import BLUE, GREY, INK, ORANGE, SERIES, fan, legend, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RATE_LABEL = "Deaths a year per 1,000"
PANELS_ACROSS = 3
LARGEST_RESIDUAL = 4


def expectancy_fan(figure: Figure, summary: pd.DataFrame, age: int, last_year: int) -> None:
    axes = figure.subplots()
    fan(axes, summary["cohort"], summary, "ex")
    _mark(axes, summary["cohort"], last_year - age, f"Aged {age} in {last_year}")
    axes.set(xlabel="Year of birth", ylabel=f"Years of life left at {age}")
    legend(figure)


def expectancy_lines(
    figure: Figure, summaries: Sequence[pd.DataFrame], age: int, last_year: int
) -> None:
    """A line for each population, in the order of `SERIES`."""
    axes = figure.subplots()
    for summary, colour in zip(summaries, SERIES, strict=False):
        cohorts = summary["cohort"]
        axes.plot(cohorts, summary["ex"], color=colour, marker="o" if len(summary) == 1 else "")
        if "ex_lower_95" in summary:
            band = summary["ex_lower_95"], summary["ex_upper_95"]
            axes.fill_between(cohorts, *band, color=colour, alpha=0.15, linewidth=0)
    _mark(axes, summaries[0]["cohort"], last_year - age, f"Aged {age} in {last_year}")
    axes.set(xlabel="Year of birth", ylabel=f"Years of life left at {age}")
    whole_ticks(axes)
    if axes.get_legend_handles_labels()[0]:
        legend(figure)


def ratio_fans(figure: Figure, by_age: Mapping[int, pd.DataFrame], last_year: int) -> None:
    panels = _panels(figure, len(by_age))
    for axes, (age, ratios) in zip(panels, by_age.items(), strict=True):
        axes.sharey(panels[0])
        fan(axes, ratios["year"], ratios, "ratio")
        axes.axhline(1, color=ORANGE, linewidth=0.8, label="Equal rates")
        _mark(axes, ratios["year"], last_year, "End of the data")
        axes.set(title=f"Age {age}", xlabel="Year")
    panels[0].set_ylabel("Ratio of death rates")
    legend(figure)


def rate_fans(
    figure: Figure, by_age: Mapping[int, pd.DataFrame], cells: pd.DataFrame, last_year: int
) -> None:
    for axes, (age, rates) in zip(_panels(figure, len(by_age)), by_age.items(), strict=True):
        fan(axes, rates["year"], rates, "mx")
        _observed(axes, cells[cells["age"] == age], "year")
        _mark(axes, rates["year"], last_year, "End of the data")
        axes.set(title=f"Age {age}", xlabel="Year")
    figure.axes[0].set_ylabel(RATE_LABEL)
    legend(figure)


def fit_against_observations(
    figure: Figure, tables: pd.DataFrame, cells: pd.DataFrame, cohorts: Sequence[int]
) -> None:
    styles = {"data": ("Fitted", "-"), "forecast": ("Forecast", "--"), "closure": ("Closure", ":")}
    for axes, cohort in zip(_panels(figure, len(cohorts)), cohorts, strict=True):
        table = tables[tables["cohort"] == cohort]
        for source, (label, dashes) in styles.items():
            own = table["source"] == source
            if own.any():
                joined_up = table["mx"].where(own | own.shift(-1, fill_value=False))
                axes.plot(table["age"], joined_up, dashes, color=BLUE, label=label)
        _observed(axes, cells[cells["cohort"] == cohort], "age")
        axes.set(title=f"Born in {cohort}", xlabel="Age")
    figure.axes[0].set_ylabel(RATE_LABEL)
    legend(figure)


def lexis_map(figure: Figure, tables: pd.DataFrame) -> None:
    axes, rates = figure.subplots(), _grid(tables, "mx")
    shown = _heat(axes, rates, cmap="YlGnBu", norm="log")
    _per_thousand(figure.colorbar(shown, label=RATE_LABEL, aspect=30, pad=0.02).ax)
    for source in tables["source"].unique():
        own = _grid(tables.assign(own=1.0 * (tables["source"] == source)), "own") == 1
        axes.plot(*_outline(own), color=ORANGE, linewidth=1)
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.9, "pad": 2.5}
        axes.text(*_heart(own), source.capitalize(), ha="center", va="center", bbox=box)


def improvement_heat(figure: Figure, scale: pd.DataFrame, last_year: int | None) -> None:
    """A few wild cells, as in a pandemic, must not wash out the rest."""
    axes, grid = figure.subplots(), 100 * _grid(scale, "improvement")
    limit = max(np.ceil(np.nanquantile(np.abs(grid), 0.95)), 1)
    shown = _heat(axes, grid, cmap="RdBu", vmin=-limit, vmax=limit)
    figure.colorbar(shown, label="Improvement, % a year", extend="both", aspect=30, pad=0.02)
    axes.locator_params(axis="y", integer=True)
    if last_year is not None and int(grid.columns[0]) <= last_year < int(grid.columns[-1]):
        axes.axvline(
            last_year + 1, color=INK, linewidth=0.8, linestyle="--", label="End of the data"
        )
        legend(figure)


def residual_map(figure: Figure, cells: pd.DataFrame) -> None:
    limits = {"vmin": -LARGEST_RESIDUAL, "vmax": LARGEST_RESIDUAL}
    shown = _heat(figure.subplots(), _grid(cells, "residual"), cmap="RdBu_r", **limits)
    figure.colorbar(shown, label="Deviance residual", extend="both", aspect=30, pad=0.02)


def parameter_curves(figure: Figure, curves: Mapping[tuple[str, str], pd.DataFrame]) -> None:
    panels = _panels(figure, len(curves))
    for axes, ((name, axis), curve) in zip(panels, curves.items(), strict=True):
        fan(axes, curve[axis].astype(float), curve, "value")
        # An ensemble's names are too long for one line.
        axes.set(title=name.replace(".", "\n"), xlabel=axis.capitalize())


def _panels(figure: Figure, count: int) -> list[Axes]:
    across = min(count, PANELS_ACROSS)
    grid = figure.add_gridspec(-(-count // across), across)
    panels = [figure.add_subplot(grid[position]) for position in range(count)]
    for axes in panels:
        axes.locator_params(axis="x", nbins=4)
    return panels


def _mark(axes: Axes, x: pd.Series[int], at: int, label: str) -> None:
    if x.min() < at < x.max():
        axes.axvline(at, color=GREY, linewidth=0.8, linestyle="--", label=label)


def _observed(axes: Axes, cells: pd.DataFrame, x: str) -> None:
    """Raw rates as dots, on a log scale, which has no place for a cell without deaths."""
    seen = cells[cells["deaths"] > 0]
    dots: dict[str, Any] = {"color": ORANGE, "markersize": 3, "markeredgewidth": 0}
    axes.plot(seen[x], seen["deaths"] / seen["exposure"], "o", label="Observed", **dots)
    axes.set_yscale("log")
    _per_thousand(axes)
    whole_ticks(axes)


def _per_thousand(axes: Axes) -> None:
    """Plain numbers on a log axis of rates, as many as its span has room for."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    low, high = axes.get_ylim()
    steps = (1, 2, 5) if high / low < 300 else (1,)
    axes.yaxis.set_major_locator(MaxNLocator(5) if high / low < 8 else LogLocator(subs=steps))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(lambda rate, _: f"{1000 * rate:,g}")


def _grid(cells: pd.DataFrame, column: str) -> pd.DataFrame:
    """A column on consecutive ages and years."""
    ages, years = (range(cells[axis].min(), cells[axis].max() + 1) for axis in ("age", "year"))
    return cells.pivot(index="age", columns="year", values=column).reindex(ages, columns=years)


def _heat(axes: Axes, grid: pd.DataFrame, **colours: Any) -> Any:
    year, age = int(grid.columns[0]), int(grid.index[0])
    extent = (year, year + len(grid.columns), age, age + len(grid.index))
    axes.set(xlabel="Year", ylabel="Age")
    axes.grid(False)
    whole_ticks(axes)
    return axes.imshow(
        grid, origin="lower", extent=extent, aspect="auto", interpolation="nearest", **colours
    )


def _outline(region: pd.DataFrame) -> tuple[Any, Any]:
    """The edges between a region's cells and all others, as one line with breaks."""
    padded = np.pad(region.to_numpy(), 1)
    floors, walls = np.diff(padded, axis=0)[:, 1:-1], np.diff(padded, axis=1)[1:-1]
    edges = [
        np.argwhere(found)[:, None] + np.array([(0, 0), step, (np.nan, np.nan)])
        for found, step in ((floors, (0, 1)), (walls, (1, 0)))
    ]
    rows, columns = np.concatenate(edges).reshape(-1, 2).T
    return columns + region.columns[0], rows + region.index[0]


def _heart(region: pd.DataFrame) -> tuple[float, float]:
    """The middle of a region's deepest cells, where its name fits best."""
    from scipy.ndimage import distance_transform_edt

    depth = distance_transform_edt(np.pad(region.to_numpy(), 1))[1:-1, 1:-1]
    deep = np.argwhere(depth >= 0.9 * depth.max())
    row, column = deep[np.abs(deep - deep.mean(axis=0)).sum(axis=1).argmin()] + 0.5
    return column + region.columns[0], row + region.index[0]
