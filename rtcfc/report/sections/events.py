"""Band power, MI and comodulograms around each marker that recurs (Tort 2008)."""

from matplotlib.axes import Axes

from rtcfc.palette import band_name
from rtcfc.report import drawing
from rtcfc.report.analyses.blocks import SIGNIFICANT_P
from rtcfc.report.analyses.event_maps import EventComodulograms
from rtcfc.report.analyses.trials import MIN_TRIALS, SPAN_S, WINDOW_S, EventLocked, spaced
from rtcfc.report.drawing import label
from rtcfc.report.logs import marker_kinds
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.scope import Measured
from rtcfc.report.sections import task
from rtcfc.report.subject import Subject
from rtcfc.report.tables import long_rows, rows_by_key


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    events = subject.scope.events
    results = {key: found for key, pool in survey.trials.items() if (found := pool.result())}
    maps = {key: mapped for key, pool in survey.event_maps.items() if (mapped := pool.result())}
    survey.trials.clear()
    survey.event_maps.clear()
    tables = _write_results(page, results) if results else []
    map_tables = [_write_maps(page, maps)] if maps else []
    kinds = [
        {
            "text": kind,
            "n_skipped": len(times_s) - len(spaced(times_s)),
            "curves": _draw_curves(page, subject, kind, results, tables),
            "maps": _draw_maps(page, kind, maps, map_tables),
        }
        for kind, times_s in events.items()
    ]
    page.add(
        "run/events",
        tasks=task.draw(page, subject, survey, maps, map_tables),
        kinds=kinds,
        lacks_maps=len({kind for kind, _ in maps}) < len(events),
        n_rarer=len(marker_kinds(subject.logs.markers, MIN_TRIALS)) - len(events),
    )


def _write_results(page: Page, results: dict[tuple[str, Measured], EventLocked]) -> list[str]:
    keyed = {(kind, *each.key, found.n_trials): found for (kind, each), found in results.items()}
    mi = rows_by_key(keyed, lambda each: (each.window_s, each.mi, each.chance_mi, each.p_value))
    power = rows_by_key(keyed, lambda each: (each.power_time_s, *each.power_db, *each.power_error_db))
    fields = "marker,channel,pair,trials,time_s,"
    return [
        page.csv("event_power", fields + "slow_db,fast_db,slow_error_db,fast_error_db", power),
        page.csv("event_mi", fields + "mi,chance_mi,p_value", mi),
    ]


def _write_maps(page: Page, maps: dict[tuple[str, str], EventComodulograms]) -> str:
    rows = (
        row
        for key, found in maps.items()
        for time_s, each in zip(found.window_s, found.maps, strict=True)
        for row in long_rows(
            (*key, each.seconds, time_s), *drawing.grid_axes(each.grid), each.mi, each.p_value, each.chance_mi
        )
    )
    fields = "marker,channel,trials,time_s,phase_hz,amplitude_hz,mi,p_value,chance_mi"
    return page.csv("event_comodulogram", fields, rows)


def _draw_curves(
    page: Page,
    subject: Subject,
    kind: str,
    results: dict[tuple[str, Measured], EventLocked],
    tables: list[str],
) -> SavedFigure | None:
    own = {each: result for (other, each), result in results.items() if other == kind}
    if not (channels := list(dict.fromkeys(each.channel for each in own))):
        return None
    figure, axes = drawing.grid(len(channels), 2, 1.4)
    for (power_axes, mi_axes), channel in zip(axes, channels, strict=True):
        pairs = {each.pair: result for each, result in own.items() if each.channel == channel}
        for band, result in {pair.phase_hz: result for pair, result in pairs.items()}.items():
            _draw_power(power_axes, result, 0, drawing.INK, band_name(band))
        for pair, result in pairs.items():
            colour, name = subject.pair_line(pair).values()
            _draw_power(power_axes, result, 1, colour, f"{band_name(pair.amplitude_hz)} ({name})")
            is_real = result.p_value <= SIGNIFICANT_P
            mi_axes.plot(result.window_s, 1000 * result.mi, "o-", color=colour, markerfacecolor="white")
            mi_axes.plot(result.window_s[is_real], 1000 * result.mi[is_real], "o", color=colour)
            mi_axes.plot(result.window_s, 1000 * result.chance_mi, ":", color=colour)
        power_axes.set(ylabel="Power change (dB)")
        mi_axes.set(ylabel="MI × 1000", ylim=(0, None))
        title = f"{label(channel)}, {min(result.n_trials for result in pairs.values())} trials"
        for panel in power_axes, mi_axes:
            panel.axvline(0, color=drawing.GREY, linewidth=0.6)
            panel.set(title=title, xlabel="Time from marker (s)", xlim=(-SPAN_S, SPAN_S))
    drawing.legend(figure)
    return page.figure(f"around {kind}", figure, *tables)


def _draw_power(axes: Axes, result: EventLocked, band: int, colour: str, name: str) -> None:
    """`band` is 0 for the slow one and 1 for the fast one."""
    level_db, error_db = result.power_db[band], result.power_error_db[band]
    axes.plot(result.power_time_s, level_db, color=colour, label=name)
    axes.fill_between(
        result.power_time_s, level_db - error_db, level_db + error_db, color=colour, alpha=0.2, lw=0
    )


def _draw_maps(
    page: Page, kind: str, maps: dict[tuple[str, str], EventComodulograms], tables: list[str]
) -> SavedFigure | None:
    """Only for a marker that has successive windows."""
    own = {
        channel: found for (other, channel), found in maps.items() if other == kind and len(found.maps) > 1
    }
    if not own:
        return None
    windows_s = next(iter(own.values())).window_s
    figure, axes = drawing.grid(len(own), len(windows_s), 1.4)
    for row, (channel, found) in zip(axes, own.items(), strict=True):
        drawing.draw_comodulograms(row, found.maps)
        row[0].set_ylabel(f"{label(channel)}, {found.maps[0].seconds} trials\nAmplitude (Hz)")
    for panel, time_s in zip(axes[0], windows_s, strict=True):
        panel.set_title(f"{time_s - WINDOW_S / 2:+g} to {time_s + WINDOW_S / 2:+g} s".replace("-", "−"))
    return page.figure(f"comodulograms around {kind}", figure, *tables)
