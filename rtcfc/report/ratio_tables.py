"""The columns that set the ratios of the powers beside a ratio of MIs."""

from rtcfc.report.analyses.powers import Ratios
from rtcfc.report.tables import Column

_HEADINGS = {
    "mi": "MI",
    "slow_power": "Slow power",
    "fast_power": "Fast power",
    "locked_power": "Locked power",
}
RATIO_COLUMNS = (
    *(
        column
        for name, heading in _HEADINGS.items()
        for column in (Column(name, heading), Column(f"{name}_low"), Column(f"{name}_high"))
    ),
    Column("is_background", "Explained by background", lambda is_so: "yes" if is_so else "no"),
)


def ratio_cells(ratios: Ratios) -> list[object]:
    """The cells under `RATIO_COLUMNS`."""
    return [*(value for each in ratios for value in (each.ratio, each.low, each.high)), ratios.is_background]
