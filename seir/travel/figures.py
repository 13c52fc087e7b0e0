"""Drawing a fitted network."""

import numpy as np
from matplotlib.figure import Figure

from lowreg4dvar.outputs.figures import BLUE, GREY, ORANGE

from ..figures import band, dated
from .estimate import NetworkFit
from .forecasting import NetworkForecast


def regions_figure(fit: NetworkFit, ahead: NetworkForecast | None = None, most: int = 5) -> Figure:
    """Draw the reports, the fit and the forecast, in total and in the regions with the most reports."""
    counts = fit.counts
    fitted = fit.fitted
    largest = counts.sum().nlargest(most).index
    panels = [("All regions", counts.sum(axis=1, min_count=1), fitted.sum(axis=1), ahead and ahead.total)]
    panels += [(str(name), counts[name], fitted[name], ahead and ahead[name]) for name in largest]
    rows = -(-len(panels) // 3)
    figure = Figure(figsize=(10.5, 2.9 * rows), layout="tight")
    for place, (title, reported, expected, forecast) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, 3, place)
        axes.plot(reported, ".", color=GREY, label="reported")
        axes.plot(expected, color=BLUE, label="fitted")
        if forecast:
            band(axes, forecast.daily(), "median", "forecast, 95% band", ORANGE)
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.set_ylim(-0.2, 2 * np.maximum(axes.dataLim.ymax, 1))
        dated(axes, title, legend=place == 1)
    return figure
