from hypothesis import given
from hypothesis import strategies as st

from rtcfc.events import Alert
from rtcfc.outputs.notify.rate_limiter import RateLimiter

LOST = Alert(0, "signal_lost", "lost", severity="alarm")
BACK = Alert(0, "signal_restored", "back", severity="info", ends="signal_lost")


def messages(alerts_by_second, duration_s=4000):
    """When each message is sent, and what it says."""
    limiter, sent = RateLimiter(), []
    for second in range(duration_s):
        if second in alerts_by_second:
            limiter.note("rig1", alerts_by_second[second], second)
        if news := limiter.take(second):
            sent.append((second, [each.message for each in news]))
    return sent


def bad(*channels):
    return Alert(0, "bad_channel", f"bad {' '.join(channels)}", {"channels": channels}, severity="alarm")


def good(*channels):
    return Alert(0, "ok", f"good {' '.join(channels)}", {"channels": channels}, 0, "info", "bad_channel")


def test_an_alarm_goes_at_once_and_its_end_once_it_has_held():
    assert messages({10: LOST, 100: BACK}) == [(11, ["lost"]), (120, ["back"])]


def test_routine_alerts_warnings_and_their_ends_are_never_sent():
    routine = [Alert(0, "rem_start", "", severity="info"), Alert(0, "signal_lost", "a warning"), BACK]
    assert messages(dict(enumerate(routine))) == []


@given(st.lists(st.integers(1, 19), min_size=2, max_size=120))
def test_a_flapping_fault_makes_one_message_and_one_for_its_end(spells_s):
    spells_s = spells_s[: len(spells_s) // 2 * 2]
    script = {sum(spells_s[:index]): (LOST, BACK)[index % 2] for index in range(len(spells_s))}
    (_, first), (last_s, last) = messages(script)
    assert (first, last) == (["lost"], ["back"])
    assert max(script) + 20 <= last_s <= max(script) + 60


def test_a_fault_that_flaps_slowly_all_night_soon_falls_silent():
    script = {second: BACK if second % 300 else LOST for second in range(0, 28_800, 150)}
    assert [said for _, said in messages(script, 30_000)] == [["lost"], ["back"]] * 2


def test_one_channels_recovery_does_not_end_or_hide_anothers_fault():
    sent = messages({0: bad("a", "b"), 50: good("a", "b"), 55: bad("b"), 200: bad("c"), 300: good("b")})
    assert [said for _, [said] in sent] == [
        "bad a b",
        "good a b Still failing: b.",
        "bad c",
        "good b Still failing: c.",
    ]


def test_a_probe_that_fails_channel_by_channel_is_told_in_few_messages():
    sent = messages({2 * index: bad(str(index)) for index in range(200)})
    assert len(sent) <= 10
    assert sum(len(said) for _, said in sent) == 200


def test_a_rules_alarm_is_repeated_only_after_a_while():
    alarm = Alert(0, "rule", "REM", {"rule": "a"}, severity="alarm")
    assert [second for second, _ in messages(dict.fromkeys(range(0, 1300, 100), alarm))] == [1, 601, 1201]
