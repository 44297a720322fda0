"""The run folder: what a run leaves behind, and how to read it again.

Start with `writer` and `reader`. `files` and `publishing` keep files whole. Each other module is one file of
the folder, apart from `finding`, which looks for runs, and `columns`, a quicker way to read tables.
"""

from rtcfc.run_folder.reader import Run, open_run

__all__ = ["Run", "open_run"]
