"""Turns the keys pressed in the terminal view into commands. Disarming takes one key, and arming a word."""

import math
from collections.abc import Collection

from rtcfc.outputs.base import Command
from rtcfc.ui.keys import ESCAPE

IDLE_S = 10.0
"""A line that is left open closes, so that D is soon a key again."""
_MAX_LENGTH = 200
_ORIGIN = "terminal"


class Prompt:
    def __init__(self, armable: Collection[str]) -> None:
        """`armable` holds the animals that have rules; a single one is called ""."""
        self._armable = armable
        self._opener = self._typed = self._remark = ""
        self._pressed_s = -math.inf

    def line(self, now_s: float) -> str:
        """What to show: the line being typed, or else which keys there are."""
        is_fresh = now_s - self._pressed_s < IDLE_S
        has_several = any(self._armable)
        if is_fresh and self._opener == "M":
            return f"Marker: {self._typed}_   (Enter adds it. Esc cancels; until then D is only a letter.)"
        if is_fresh and self._opener == "A":
            how = "To arm all, type arm, or arm and an animal's name," if has_several else "To arm, type arm"
            return f"{how} and press Enter: {self._typed}_   (Esc cancels.)"
        keys = "Shift-M marks. Shift-Q or Ctrl-C ends the run"
        if self._armable:
            disarming = "D disarms all." if has_several else "D disarms."
            keys = f"{disarming} Shift-A arms. {keys}"
        return self._remark + keys if is_fresh else keys

    def press(self, keys: str, now_s: float) -> list[Command]:
        """`keys` came at once. Pasted text can disarm, but a key that does more must come first or alone."""
        if not keys:
            return []
        if now_s - self._pressed_s >= IDLE_S:
            self._opener = ""
        self._pressed_s, self._remark = now_s, ""
        commands: list[Command] = []
        for index, key in enumerate(keys):
            is_text = self._opener == "M" or (self._opener == "A" and self._typed.lower().startswith("arm "))
            if key in "dD" and not is_text:
                self._opener = ""
                commands.append(Command("disarm", _ORIGIN))
            elif self._opener:
                commands += self._type(key)
            elif index == 0 and (key == "M" or (key == "A" and self._armable)):
                self._opener, self._typed = key, ""
            elif keys == "Q":
                commands.append(Command("stop", _ORIGIN))
        return commands

    def _type(self, key: str) -> list[Command]:
        if key in "\r\n":
            opener = self._opener
            self._opener = ""
            text = self._typed.strip()
            return [Command("mark", _ORIGIN, text or "marker")] if opener == "M" else self._arm(text)
        if key == ESCAPE:
            self._opener = ""
        elif key in "\b\x7f":
            self._typed = self._typed[:-1]
        elif key.isprintable():
            self._typed = (self._typed + key)[:_MAX_LENGTH]
        return []

    def _arm(self, text: str) -> list[Command]:
        for animal in "", *self._armable:
            if text.casefold().split() == ["arm", *animal.casefold().split()]:
                return [Command("arm", _ORIGIN, animal=animal)]
        self._remark = "Nothing was armed. "
        return []
