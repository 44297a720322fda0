"""What a study found and what its reader must know, in the sentences that the page and the terminal share."""

from collections import defaultdict
from collections.abc import Mapping
from math import isfinite

from rtcfc.palette import pair_name, state_name
from rtcfc.report.logs import ALL
from rtcfc.report.measures.table import KINDS, kind_name, kind_of
from rtcfc.report.study.contrasts import Contrast, Effect
from rtcfc.report.study.pooling import Study
from rtcfc.report.study.statistics import ALPHA
from rtcfc.report.tables import duration, p_text, shown
from rtcfc_streams.text import listed

Effects = Mapping[Contrast, Effect]
POWERS = ("locked_power", "fast_power", "slow_power")
"""Their ratios stand beside every ratio of MIs."""
_MAX_FINDINGS = 10
_FIRST_KINDS = ("stimulation", "mi", "hfo_share", "minutes")
_END_TOLERANCE_S = 1


def worded(name: str, factor: str = "measure") -> str:
    """Turns `mi:theta_hfo` into MI (Theta-HFO), and `rem` into REM. A user's own name stays as it is."""
    if factor == "state":
        return state_name(name)
    kind, _, rest = name.partition(":")
    if factor != "measure" or kind not in KINDS:
        return name
    if kind == "transitions":
        return f"{KINDS[kind].label} to {state_name(rest.removeprefix('to_'))}"
    detail = worded(rest) if kind == "stimulation" else pair_name(rest).replace("hfo", "HFO")
    return f"{KINDS[kind].label} ({detail})" if rest else KINDS[kind].label


def power_effects(effect: Effect, effects: Effects) -> list[Effect | None]:
    """For a ratio of one pair's MIs, the same contrast of each of `POWERS`."""
    kind, _, pair = effect.level.cell.measure.partition(":")
    if kind != "mi" or "measure" in effect.varied:
        return [None] * len(POWERS)
    measures = (f"{power}:{pair}" for power in POWERS)
    return [
        effects.get((effect.level.with_measure(each), effect.against.with_measure(each))) for each in measures
    ]


def remarks(effect: Effect, effects: Effects) -> list[str]:
    texts = list(effect.remarks)
    locked, fast, _ = power_effects(effect, effects)
    if locked and fast and effect.result.p_value <= ALPHA:
        # The MI goes with the square of locked power over fast power, so noise in the band alone lowers it.
        is_opposed = effect.result.difference * fast.result.difference < 0
        if is_opposed and locked.result.p_value > ALPHA and abs(locked.result[0]) < abs(fast.result[0]):
            texts.append("the locked power did not change, so a change in background explains it")
    if not isfinite(effect.result.p_value):
        texts.append("one animal gives no p value")
    elif effect.result.smallest_p > ALPHA:
        texts.append(f"too few animals: p ≥ {shown(effect.result.smallest_p)}")
    if effect.ratio_of_means is not None:
        is_known = isfinite(effect.ratio_of_means)
        texts.append(
            "some are zero, so " + ("this is the ratio of the means" if is_known else "there is no ratio")
        )
    elif not isfinite(effect.estimates[0]):
        texts.append("mostly at chance")
    elif effect.floored_share:
        texts.append("some are at chance, so the true ratio may be further from 1")
    return texts


def findings(study: Study, effects: Effects) -> list[str]:
    """The strongest result of each family that has one. Those of the study's own design come first."""

    def rank(effect: Effect) -> tuple[object, ...]:
        kind = kind_name(effect.level.cell.measure)
        is_designed = effect.varied in ([], ["condition"]) or kind == "stimulation"
        is_rem = {effect.level.cell.state, (effect.level.baseline or effect.against.cell).state} == {
            "rem",
            "active_wake",
        }
        size = abs(effect.result.difference)
        return not is_designed, kind not in _FIRST_KINDS, not is_rem, effect.result.p_value, -size

    best: dict[str, Effect] = {}
    for effect in sorted((each for each in effects.values() if each.result.p_value <= ALPHA), key=rank):
        if kind_name(effect.level.cell.measure) not in POWERS:
            best.setdefault(effect.family, effect)
    return [_describe(study, effect, effects) for effect in list(best.values())[:_MAX_FINDINGS]]


def doubts(study: Study) -> list[str]:
    """For each value that may not be what its name suggests, why, and in which animals."""
    animals: dict[str, dict[str, None]] = defaultdict(dict)
    of_whole_runs = [cell for cell in study.cells("mi") if cell.state == ALL] + study.cells("stimulation")
    for cell in of_whole_runs:
        for animal, each in study.table[cell].items() if cell.site not in study.hidden_sites else ():
            for remark in filter(None, each.remark.split("; ")):
                animals[f"{worded(cell.measure)}, {cell.site}: {remark}"][animal] = None
    texts = [f"{text} in {listed(list(names))}, over the whole run." for text, names in animals.items()]
    has_rem = any(cell.state == "rem" for cell in study.cells("mi"))
    if has_rem and any(measures.rests_on_coupling for _, measures in study.runs):
        texts.append(
            "The theta-HFO MI helped to find REM, so comparing it between states is partly circular. "
            "`rtcfc rescore --without-coupling` avoids that."
        )
    return texts


def _describe(study: Study, effect: Effect, effects: Effects) -> str:
    cell, (estimate, low, high) = effect.level.cell, effect.estimates
    subject = {"measure": worded(cell.measure), "site": cell.site, "state": state_name(cell.state)}
    if len(study.conditions) > 1:
        subject["condition"] = cell.condition
    level, against = effect.names(worded)
    if not isfinite(estimate):
        size = f"{level} is {'above' if effect.result.difference > 0 else 'below'} {against} ("
    elif not isfinite(low):
        size = f"{level} is {estimate:.2f} times {against} ("
    elif effect.is_ratio:
        size = f"{level} is {estimate:.2f} times {against} (95% interval {low:.2f} to {high:.2f}, "
    else:
        unit = kind_of(cell.measure).unit
        size = f"{level} less {against} is {estimate:+.1f} {unit} (95% interval {low:+.1f} to {high:+.1f}, "
    what = ", ".join(text for factor, text in subject.items() if text and factor not in effect.varied)
    test = f"{p_text(effect.result.p_value)}, Holm's {p_text(effect.p_holm)}, {len(effect.animals)} animals"
    sentences = [f"{what}: {size}{test})"]
    powers = zip(POWERS, power_effects(effect, effects), strict=True)
    if ratios := [f"{worded(name).lower()} ×{each.estimates[0]:.2f}" for name, each in powers if each]:
        sentences.append(", ".join(ratios))
    return "; ".join([*sentences, *remarks(effect, effects)]) + "."


def count_of_tests(effects: Effects) -> str:
    tests = [each for each in effects.values() if isfinite(each.result.p_value)]
    if not tests:
        return "No test was made. The animal is the unit, so a p value needs several animals on both sides."
    text = (
        f"Of {len(tests)} tests in {len({each.family for each in tests})} families, "
        f"{sum(each.result.p_value <= ALPHA for each in tests)} reached p ≤ {ALPHA}, and "
        f"{sum(each.p_holm <= ALPHA for each in tests)} did after Holm's correction within their family. "
        "With no effect, up to one in twenty would before it."
    )
    if n_hopeless := sum(each.result.smallest_p > ALPHA for each in tests):
        text += (
            f" In {'all' if n_hopeless == len(tests) else n_hopeless} of them there are too few animals to "
            f"reach {ALPHA}, whatever the effect. That takes 6 animals on both sides, or 4 in each group."
        )
    return text


def study_warnings(study: Study, effects: Effects) -> list[str]:
    """What a reader could take for an effect, or could miss."""
    texts = []
    for planned, measures in study.runs:
        if measures.cut_short:
            texts.append(f"{planned.entry.written_path}: {measures.cut_short}")
        if planned.overhang_s > _END_TOLERANCE_S:
            texts.append(
                f"Line {planned.entry.line}: {duration(planned.overhang_s)} of the window is outside the run."
            )
    if any(planned.layout.source.simulated for planned, _ in study.runs):
        texts.append("This study holds SIMULATED signal.")
    if len({measures.scoring.split(",")[0] for _, measures in study.runs}) > 1:
        texts.append("The runs were not all scored in the same way, which can look like an effect.")
    if mixed := [site for site, units in study.units.items() if len(units) > 1]:
        texts.append(f"The runs give {listed(mixed)} in different units, so its power is not compared.")
    for effect in effects.values():
        cells = effect.level.cell, effect.against.cell
        is_of_everyone = effect.varied == ["condition"] and effect.level.group is None
        if is_of_everyone and kind_name(cells[0].measure) == "mi" and cells[0].state == ALL:
            everyone = dict.fromkeys(name for cell in cells for name in study.table[cell])
            if left_out := [name for name in everyone if name not in effect.animals]:
                way = "within" if effect.is_paired else "between"
                level, against = effect.names()
                texts.append(f"{level} is compared with {against} {way} animals, without {listed(left_out)}.")
    return list(dict.fromkeys(texts))


def run_warnings(study: Study) -> list[str]:
    """What the runs themselves warned of."""
    texts = (
        f"{planned.entry.animal}, {planned.entry.written_path}: {text}"
        for planned, measures in study.runs
        for text in measures.warnings
    )
    return list(dict.fromkeys(texts))
