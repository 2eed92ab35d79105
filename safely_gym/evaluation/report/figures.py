"""What the report's plots have in common."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

WIDTH = 10.0  # inches, as wide as the page

# Okabe and Ito's palette, which readers with colour blindness can tell apart, and a few more.
_PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"),
    *("#333333", "#7B5EA7", "#8C6D31", "#999933"),
)
_STYLE: Any = {
    "text.parse_math": False,  # a label may hold a dollar sign
    "svg.fonttype": "none",  # the browser has fonts for every script
    "svg.hashsalt": "safely",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


class Plot(NamedTuple):
    title: str
    caption: str
    source: str  # a data URL


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever the user's own Matplotlib settings are, and without changing them."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def agent_colours(agents: Iterable[str]) -> dict[str, str]:
    return {agent: _PALETTE[index % len(_PALETTE)] for index, agent in enumerate(agents)}


def wrapped(label: str, width: int = 30) -> str:
    """On two lines at most. The end is kept, because that is where long labels differ."""
    if len(label) > 2 * width - 10:
        label = label[: width - 10] + "…" + label[1 - width :]
    return "\n".join(textwrap.wrap(label, width))


def finished(figure: Figure, title: str, caption: str) -> Plot:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Plot(title, caption, source)
