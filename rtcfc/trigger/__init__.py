"""The trigger side: all the code that decides whether a stimulus leaves. It has no thread and no clock.

The analysis (`rtcfc.engine`) may be slow, wrong or dead. Whatever it does, these rules hold, and
`tests/trigger/test_safety.py` tries them against any order of events:

1. Nothing leaves for an animal that is not armed. Disarming switches its outputs off before it returns.
2. Nothing leaves without a permit that allows it, and that is at most `PERMIT_S` behind the signal.
3. A gap, an abnormal sample or a closing gate voids a permit, until the analysis has seen it too.
4. Nothing leaves early, late, twice, or on stale signal.
5. No rule exceeds its refractory time, `max_per_minute`, `max_per_run` or `max_hold_s`.
6. An output that is on is switched off `LEASE_S` after the last fresh signal that got a permit.
7. An output that raises an error disarms its animal.
8. Each trigger is reported once, and as sent if and only if its first output took it.

Read `messages`, then `permission` and `limits`, then `detector`, `dispatcher`, and `side`, which joins them.
"""
