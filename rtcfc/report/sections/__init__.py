"""The parts of report.html. `writer.SECTIONS` gives their order.

Each module's `add` computes and draws, and then renders its namesake in `templates/run`, which holds the
words. `templates/run/methods.html` tells what was done from the names of the tables that were written.
"""
