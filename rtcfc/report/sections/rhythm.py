"""Is it a rhythm? The depth of modulation against the fast frequency (Scheffer-Teixeira 2012, figure 1C)."""

from rtcfc.events.modulation import FAST_HZ, MIN_SEGMENTS, SEGMENT_S, ModulationProfile
from rtcfc.palette import band_name, pair_name, state_name
from rtcfc.report import drawing
from rtcfc.report.pages import Page, SavedFigure
from rtcfc.report.scope import Measured
from rtcfc.report.subject import Subject
from rtcfc.report.tables import Column, Row, long_rows

_ANSWERS = {True: "yes", False: "no", None: "cannot tell"}
_COLUMNS = (
    Column("channel", "Channel"),
    Column("pair", "Pair", pair_name),
    Column("state", "State", state_name),
    Column("rhythm", "A rhythm in the fast band"),
    Column("slow_peak", "A peak in the slow band"),
)

_Profiles = dict[tuple[Measured, str], ModulationProfile]


def add(page: Page, subject: Subject) -> None:
    if (survey := subject.survey) is None:
        return
    answers = (
        (*each.key, state, *(_ANSWERS[answer] for answer in subject.rhythm(each.channel, each.pair, state)))
        for each in subject.scope.measured
        for state in subject.drawn_states
    )
    profiles = {key: each for key, each in survey.modulations.items() if each.n_segments[0] >= MIN_SEGMENTS}
    page.add(
        "run/rhythm",
        depths=_draw(page, subject, profiles) if profiles else None,
        answers=page.table("rhythm", _COLUMNS, answers if profiles else ()),
        least_s=MIN_SEGMENTS * SEGMENT_S,
    )


def _draw(page: Page, subject: Subject, profiles: _Profiles) -> SavedFigure:
    """Pairs that share their phase signal share a panel, since their curves are the same."""
    sharing: dict[object, list[Measured]] = {}
    for each in dict.fromkeys(each for each, _ in profiles):
        sharing.setdefault((each.channel, each.phase_channel, each.pair.phase_hz), []).append(each)
    titles = [_title(first) for first, *_ in sharing.values()]
    figure, panels = drawing.panels(titles, "Amplitude frequency (Hz)", "Depth of modulation (%)")
    for axes, measured in zip(panels, sharing.values(), strict=True):
        for each in measured:
            axes.axvspan(*each.pair.amplitude_hz, color=drawing.SHADE, linewidth=0)
        for state in subject.drawn_states:
            if profile := profiles.get((measured[0], state)):
                depth, error = 100 * profile.depth[0], 100 * profile.error[0]
                line = subject.state_line(state)
                axes.plot(FAST_HZ, depth, **line)
                axes.fill_between(
                    FAST_HZ, depth - error, depth + error, color=line["color"], alpha=0.25, lw=0
                )
        axes.set_ylim(0, None)
    drawing.legend(figure)
    rows: list[Row] = []
    for (each, state), profile in profiles.items():
        is_carried = profile.depth[0] >= 0
        values = FAST_HZ, profile.depth[0], profile.error[0]
        rows += long_rows((*each.key, state), *(value[is_carried] for value in values))
    table = page.csv("modulation_depth", "channel,pair,state,amplitude_hz,depth,error", rows)
    return page.figure("modulation_depth", figure, table)


def _title(each: Measured) -> str:
    site = "" if each.phase_channel == each.channel else f" from {drawing.label(each.phase_channel)}"
    return f"{drawing.label(each.channel)}\n{band_name(each.pair.phase_hz)} phase{site}"
