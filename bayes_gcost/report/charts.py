"""What all plots share: the figure, its style, and labels that stay literal."""

import io
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
PALETTE = ("#566270", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


class Chart(Figure):
    """A figure that a notebook shows once, also when it is the value of the cell."""

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        display(Image(as_png(self, dpi=100)))


def new_chart(rows: int, columns: int, width: float, height: float) -> tuple[Figure, list[Any]]:
    figure = plt.figure(figsize=(width, height), layout="constrained", FigureClass=Chart)
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def literal(text: object) -> str:
    """Users' text, which matplotlib must neither typeset as mathematics nor hide."""
    words = str(text)
    words = words if len(words) <= 60 else words[:57] + "..."
    return ("\u2009" if words.startswith("_") else "") + words.replace("$", r"\$")


def as_png(figure: Figure, dpi: int = 120) -> bytes:
    """The picture; the figure is closed."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, bbox_inches="tight", metadata={"Software": None})
    plt.close(figure)
    return buffer.getvalue()
