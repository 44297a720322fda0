"""Scores sleep and waking each second, and learns what the states look like in this animal.

Read `tracker` first. It joins `sensing`, which measures the `features` on the channel that `channel_choice`
picks, to the `scorer`. That runs the `classifier` (a hidden Markov model: `gaussians` and `markov`), and
refits it by `learning`, which starts from the `signs` of NREM. `model` is the file, and `bouts` the alerts.
"""
