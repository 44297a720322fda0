"""Analyses of a whole recording, and the page that shows them. See docs/report.md.

Read `writer` first. It takes a run's `logs`, lets `survey` feed its signal to the `analyses`, and hands the
`subject` to the `sections`, which `pages` lays out. `measures` and `study` do the same over many runs.
"""
