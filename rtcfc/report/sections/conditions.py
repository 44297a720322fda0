"""Coupling before and after a marker such as a drug (López-Azcárate 2013), by von Nicolai's cluster test."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.palette import state_name
from rtcfc.report import drawing
from rtcfc.report.analyses.comodulograms import Comparison, compare_blocks
from rtcfc.report.analyses.phases import PhaseShift, phase_shift_of
from rtcfc.report.drawing import label
from rtcfc.report.logs import ALL
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.scope import Contrast
from rtcfc.report.subject import Subject
from rtcfc.report.survey import SIDES
from rtcfc.report.tables import Column, Row, duration, rows_by_key

CHANGE_P = 0.05
_MI_FIELDS = ("mi_before", "mi_after", "z", "cluster")
_SHIFT_FIELDS = ("before_deg", "after_deg", "shift_deg")
_COLUMNS = (
    Column("marker", "Marker"),
    Column("state", "State", state_name),
    Column("channel", "Channel"),
    Column("before_s", "Before", duration),
    Column("after_s", "After", duration),
    Column("change", "Change"),
    Column("cells", "Cells"),
    Column("phase_hz", "Most at phase (Hz)"),
    Column("amplitude_hz", "and amplitude (Hz)"),
    Column("p_value", "p"),
)

Key = tuple[str, str, str]
"""A marker, a state and a channel."""


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    scope, seed = subject.scope, subject.run.config.seed
    comparisons: dict[Key, Comparison] = {}
    shifts: dict[Key, PhaseShift] = {}
    for contrast in scope.contrasts:
        for channel in scope.channels:
            key = (contrast.marker, contrast.state, channel)
            grid = scope.grid_for(channel)
            before, after = (survey.comodulograms.pop((channel, (contrast, side))) for side in SIDES)
            if comparison := compare_blocks(before, after, grid, seed):
                comparisons[key] = comparison
            if (shift := phase_shift_of(before, after, grid, seed)) and np.isfinite(shift.p_value).any():
                shifts[key] = shift
    changes = page.table("condition_changes", _COLUMNS, _changes(comparisons, shifts))
    mi_file = _write_cells(page, "conditions", _MI_FIELDS, "cluster_p_value", comparisons)
    shift_file = _write_cells(page, "phase_shift", _SHIFT_FIELDS, "p_value", shifts)

    markers = []
    for whole in (contrast for contrast in scope.contrasts if contrast.state == ALL):
        rows = [row for row in changes.rows if row["marker"] == whole.marker]
        state_changes = whole.state_changes(subject.logs, scope.states)
        trusted = [row for row in rows if row["state"] != ALL] if state_changes else rows
        state = _state_to_draw(trusted)
        markers.append(
            {
                "text": whole.marker,
                "state_changes": state_changes,
                "rows": rows,
                "trusted": trusted,
                "state": state,
                "maps": _draw_maps(page, whole, _by_channel(comparisons, whole.marker, state), mi_file),
                "phases": _draw_phases(page, whole, _by_channel(shifts, whole.marker, state), shift_file),
            }
        )
    page.add("run/conditions", markers=markers, changes=changes, change_p=CHANGE_P)


def _state_to_draw(trusted: list[dict[str, Any]]) -> str:
    """That of the surest change among the trusted comparisons, or else that of the longest of them."""

    def order(row: dict[str, Any]) -> tuple[float, int]:
        return row["p_value"] or 1, -min(row["before_s"], row["after_s"])

    return str(min(trusted, key=order)["state"]) if trusted else ALL


def _by_channel(results: dict[Key, Any], marker: str, state: str) -> dict[str, Any]:
    return {key[2]: result for key, result in results.items() if key[:2] == (marker, state)}


def _changes(comparisons: dict[Key, Comparison], shifts: dict[Key, PhaseShift]) -> Iterator[Row]:
    """For each comparison, every cluster that changed and any shift of phase, or else that none was found."""
    for key, each in comparisons.items():
        first_cells = *key, *(n * each.block_s for n in each.n_blocks)
        found: list[tuple[str, Bools, Floats, Floats]] = []
        for cluster in np.unique(each.cluster[each.p_value <= CHANGE_P]):
            inside = each.cluster == cluster
            change = "MI rose" if each.z[inside].sum() > 0 else "MI fell"
            found.append((change, inside, each.mi_after - each.mi_before, each.p_value))
        if (shift := shifts.get(key)) and (inside := shift.p_value <= CHANGE_P).any():
            found.append(("phase shifted", inside, shift.shift_deg, shift.p_value))
        for change, inside, sizes, p_values in found:
            row, column = np.unravel_index(np.where(inside, np.abs(sizes), 0).argmax(), inside.shape)
            most_at_hz = each.grid.phase_hz[row], each.grid.amplitude_hz[column]
            yield *first_cells, change, inside.sum(), *most_at_hz, p_values[inside].min()
        if not found:
            yield *first_cells, "none found", None, None, None, None


def _write_cells(page: Page, name: str, fields: Sequence[str], p_field: str, results: dict[Key, Any]) -> str:
    arrays_of = attrgetter(*fields, "p_value")
    rows = rows_by_key(results, lambda each: (*drawing.grid_axes(each.grid), *arrays_of(each)))
    header = ",".join(["marker,state,channel,phase_hz,amplitude_hz", *fields, p_field])
    return page.csv(name, header, rows) if results else ""


def _draw_maps(
    page: Page, contrast: Contrast, results: dict[str, Comparison], table: str
) -> SavedFigure | None:
    if not results:
        return None
    figure, axes = drawing.grid(len(results), 3)
    for row, (channel, each) in zip(axes, results.items(), strict=True):
        hz = each.grid.phase_hz, each.grid.amplitude_hz
        before, after = 1000 * each.mi_before.T, 1000 * each.mi_after.T
        top, limit = np.nanmax([before, after]), np.nanmax(np.abs(after - before))
        drawing.maps(row[:2], [(*hz, before), (*hz, after)], "MI × 1000", vmin=0, vmax=top)
        drawing.maps(
            row[2:], [(*hz, after - before)], "Change in MI × 1000", cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        _finish_row(row, channel, each)
    return page.figure(f"coupling before and after {contrast.marker}", figure, table)


def _draw_phases(
    page: Page, contrast: Contrast, results: dict[str, PhaseShift], table: str
) -> SavedFigure | None:
    if not results:
        return None
    figure, axes = drawing.grid(len(results), 3)
    for row, (channel, each) in zip(axes, results.items(), strict=True):
        hz = each.grid.phase_hz, each.grid.amplitude_hz
        sides = [(*hz, phase_deg.T % 360) for phase_deg in (each.before_deg, each.after_deg)]
        colours: dict[str, Any] = {"cmap": "twilight", "vmin": 0, "vmax": 360, "interpolation": "none"}
        drawing.maps(row[:2], sides, "Preferred phase (°)", ticks=range(0, 361, 90), **colours)
        limit = max(45, np.nanmax(np.abs(each.shift_deg)))
        colours |= {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}
        drawing.maps(row[2:], [(*hz, each.shift_deg.T)], "Shift (°)", **colours)
        _finish_row(row, channel, each)
    return page.figure(f"phase before and after {contrast.marker}", figure, table)


def _finish_row(row: Any, channel: str, result: Comparison | PhaseShift) -> None:
    drawing.outline(
        row[2], result.grid.phase_hz, result.grid.amplitude_hz, result.p_value.T <= CHANGE_P, drawing.INK
    )
    for panel, name in zip(row, (*SIDES, "after − before"), strict=True):
        panel.set(title=f"{label(channel)}, {name}", xlabel="Phase (Hz)")
    row[0].set_ylabel("Amplitude (Hz)")
