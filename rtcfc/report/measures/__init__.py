"""Reduces one run to a long table of measures, for the report and for studies.

Read `table.py` for what a row is, and `periods.py` for the ways of dividing a run's time, whose ends
`times.py` reads. `from_logs.py` and `from_signal.py` fill the table.
`caveats.py` says what a reader must know about the run.
"""
