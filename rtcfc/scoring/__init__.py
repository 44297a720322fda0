"""Scores whole recordings, after the fact.

`chosen` says which scoring of a run counts. `hindsight` makes one, `editing` changes one, `doubts` finds what
to check in one, and `hypnogram` reads other people's. `baseline`, `calibration` and `figure` fit a model
for later runs, and `evaluation` compares states with a hypnogram.
"""
