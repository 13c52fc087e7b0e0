"""The colours and the plain style that figures share."""

from io import BytesIO
from typing import Any

BLUE = "#1f5fa8"
ORANGE = "#d95f02"
GREY = "#8a8f98"


def png(figure: Any) -> bytes:
    data = BytesIO()
    figure.savefig(data, format="png", dpi=110, metadata={"Software": None})
    return data.getvalue()


def plain_axes(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
