"""Works rtcfc's real windows on a real X server, with real clicks and keys."""

import json
import os
import subprocess
import uuid
from pathlib import Path

from tools.kit.support import lsl_config, wait_for

PATIENCE_S = 120


class User:
    """Start commands with `**user.here`. What they open in a browser is listed in `opened`."""

    def __init__(self, tmp_path, display):
        self.folder, self._seen = tmp_path / "experiment", tmp_path / "seen"
        self.clicked = []
        for folder in self.folder, self._seen:
            folder.mkdir()
        opener = self._seen / "xdg-open"
        opener.write_text(f'#!/bin/sh\necho "$1" >> "{self._seen}/opened"\n')
        opener.chmod(0o755)
        env = {
            "DISPLAY": display,
            "QT_QPA_PLATFORM": "xcb",
            "XDG_CONFIG_HOME": str(tmp_path),
            "LSLAPICFG": str(lsl_config(tmp_path, uuid.uuid4().hex)),
            "SEEN_FOLDER": str(self._seen),
            "PYTHONPATH": str(Path(__file__).with_name("reveal")),
            "PATH": f"{self._seen}{os.pathsep}{os.environ['PATH']}",
        }
        self.here = {"cwd": self.folder, "env": os.environ | env}

    @property
    def opened(self):
        path = self._seen / "opened"
        return path.read_text().splitlines() if path.exists() else []

    def sees(self, words):
        """Wait for a text that has these words in it, and return it."""

        def find():
            return next(
                (text for window in self._windows() for text in window["texts"] if words in text), None
            )

        try:
            return wait_for(find, PATIENCE_S)
        except AssertionError:
            raise AssertionError(
                f"{words!r} is not in {[each['texts'] for each in self._windows()]}"
            ) from None

    def click(self, *names):
        for name in names:
            self.clicked.append(name)
            window, x, y = self._place(name)
            # With no window manager, nothing else brings a window forward or gives it the keyboard.
            is_popup = name.startswith("menu ") or not self._is_focusable(window)
            if not is_popup:
                self._xdotool("windowraise", window, "windowfocus", window)
            self._xdotool("mousemove", x, y, "click", 1)
            self._wait_for_a_new_look()

    def type(self, text):
        """Replace what is in the field that was clicked."""
        self._xdotool("key", "ctrl+a", "type", text)

    def enter(self, text):
        """Type into the cell that was clicked."""
        self._xdotool("type", f"{text}\r")
        self._wait_for_a_new_look()

    def press_in(self, title, *keys):
        window = wait_for(lambda: self._xdotool("search", "--onlyvisible", "--name", title), PATIENCE_S)
        self._xdotool("windowraise", window.split()[0], "windowfocus", window.split()[0], "key", *keys)

    def take_picture(self, name):
        """For the manual: PICTURES names the folder. Without it, nothing is done."""
        if folder := os.environ.get("PICTURES"):
            (self._seen / "wish").write_text(str(Path(folder, f"{name}.png").absolute()))
            wish = (self._seen / "wish").replace(self._seen / "picture")
            wait_for(lambda: not wish.exists())

    def _reports(self):
        return [path for path in self._seen.glob("*.json") if Path("/proc", path.stem).exists()]

    def _windows(self):
        return [json.loads(path.read_text()) for path in self._reports()]

    def _place(self, name):
        def find():
            return next((each["places"][name] for each in self._windows() if name in each["places"]), None)

        try:
            return wait_for(find, PATIENCE_S)
        except AssertionError:
            raise AssertionError(f"{name!r} is not in {self._windows()}") from None

    def _wait_for_a_new_look(self):
        """Twice, since the first may have been taken before the click arrived."""
        for _ in range(2):
            for path in self._reports():
                written = path.stat().st_mtime_ns
                wait_for(lambda p=path, at=written: p.stat().st_mtime_ns != at or p not in self._reports())

    def _is_focusable(self, window):
        return self._xdotool("getwindowname", window).strip() not in ("", "rtcfc")

    def _xdotool(self, *arguments):
        command = ["xdotool", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, **self.here).stdout
