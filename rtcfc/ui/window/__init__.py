"""The monitor's window, which is a process of its own, and the look that all windows share.

Read `main_window` first, or `board` for several animals. `session` holds what is drawn, `workspace` lays out
the tabs, and each `*_panel` is a `panel`. `review` shows a stored run with the same panels.
"""

import os

# pyqtgraph would otherwise take whichever Qt binding it finds first.
os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"
