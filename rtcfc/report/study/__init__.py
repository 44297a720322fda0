"""`rtcfc compare`: tests contrasts over animals on the runs' tables of measures.

`writer.py` calls the rest in this order. `table.py` reads STUDY.csv, and `planning.py` checks its rows.
`running.py` has `measuring.py` reduce each row to measures, which `pooling.py` pools by animal.
`contrasts.py` chooses what to compare, with the tests of `statistics.py`. `findings.py` words the results,
and `page.py` writes them, with `files.py`, `figures.py` and `templates/study`.
"""
