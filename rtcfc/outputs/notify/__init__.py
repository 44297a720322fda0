"""Sends alarms to a person, through apprise.

`notifier` is the output. It asks `rate_limiter` what is worth sending, words it with `message`, and hands it
to each of the `services`.
"""
