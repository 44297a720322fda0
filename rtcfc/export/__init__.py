"""Writes a run in the formats of other tools, a piece at a time.

Start with `writer`. It gathers the run's `contents` and the animal's `details`, and hands them to `nwb` or
`edf`.
"""
