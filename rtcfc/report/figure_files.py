"""The style of every figure, and its files: PDF, SVG and PNG at a journal's widths, with editable text."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

FIGURES_FOLDER = "figures"
FORMATS = ("pdf", "svg", "png")
# 85 mm and 174 mm fit one and two columns of the Journal of Neuroscience and of most other journals.
COLUMN_WIDTH_IN = 85 / 25.4
DOUBLE_WIDTH_IN = 174 / 25.4
FONT_PT = 7
_MAX_STEM = 60
_PRINT_DPI = 300
_STYLE: dict[Any, Any] = {
    # Both keep text as text. Otherwise it becomes outlines, which no editor can retype.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    # Each map stays an image of its own cells, and is not resampled.
    "image.composite_image": False,
    "svg.hashsalt": "rtcfc",
    "text.parse_math": False,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": FONT_PT,
    "axes.titlesize": FONT_PT + 0.5,
    "axes.titlepad": 3,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.02,
    "lines.linewidth": 1,
    "lines.markersize": 3,
    "legend.frameon": False,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
}
# Without dates, the same run gives the same files.
_OPTIONS: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
    "png": {"pil_kwargs": {"compress_level": 2}},
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Draw and save figures within this, so that the user's own matplotlib settings do not apply."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context(defaults | _STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the SVG, whose viewer has its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def file_stem(text: str) -> str:
    """A name that every file system takes, from any text."""
    return re.sub(r"[^a-z0-9]+", "_", text.lower())[:_MAX_STEM].strip("_")


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Writes NAME.pdf, NAME.svg and NAME.png."""
    # Arranging the panels costs more than drawing them, so it is done once for all formats.
    if layout := figure.get_layout_engine():
        layout.execute(figure)
    figure.set_layout_engine(None)
    for suffix in FORMATS:
        figure.savefig(folder / f"{name}.{suffix}", dpi=_PRINT_DPI, **_OPTIONS[suffix])
