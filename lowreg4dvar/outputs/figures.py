"""The colours and the plain style that the Matplotlib figures share."""

from io import BytesIO
from typing import Any

BLUE = "#1f5fa8"
ORANGE = "#d95f02"
GREY = "#8a8f98"


def png(figure: Any) -> bytes:
    """Return a Matplotlib figure as the bytes of a PNG file, which are the same on every run."""
    data = BytesIO()
    figure.savefig(data, format="png", dpi=110, metadata={"Software": None})
    return data.getvalue()


def plain_axes(axes: Any) -> None:
    """Give a Matplotlib chart small tick labels, and no frame at its top and right."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
