"""Alerts for entering and leaving a state, steadied so that they do not flicker."""

from rtcfc.events import Alert, State

_UNKNOWN_HOLD_S = 20


class BoutAlerts:
    """A bout is announced once it has lasted `hold_s`, and is over once it has been absent for as long."""

    def __init__(self, state: State, name: str, hold_s: int) -> None:
        self._state, self._name, self._hold_s = state, name, hold_s
        self._start_s: float | None = None
        self._last_s = 0.0
        self._n_present = self._n_absent = 0
        self._is_announced = False

    def update(self, time_s: float, state: State) -> list[Alert]:
        """Call each second."""
        alerts = self._end(time_s, "unknown") if time_s - self._last_s > _UNKNOWN_HOLD_S else []
        return alerts + self._count(time_s, state)

    def _count(self, time_s: float, state: State) -> list[Alert]:
        if state == self._state:
            self._start_s = time_s - 1 if self._start_s is None else self._start_s
            self._last_s, self._n_absent = time_s, 0
            self._n_present += 1
            if self._is_announced or self._n_present < self._hold_s:
                return []
            self._is_announced = True
            bout_s = time_s - self._start_s
            details = {"start_s": self._start_s, "bout_s": bout_s}
            message = f"{self._name} began {bout_s:.0f} s ago."
            return [Alert(time_s, f"{state}_start", message, details, severity="info")]
        if state != "unknown":
            self._n_absent += 1
        is_over = self._n_absent >= (self._hold_s if self._is_announced else 1)
        return self._end(time_s, state) if is_over else []

    def _end(self, time_s: float, next_state: State) -> list[Alert]:
        start_s, was_announced = self._start_s, self._is_announced
        self._start_s, self._n_present, self._is_announced = None, 0, False
        if start_s is None or not was_announced:
            return []
        bout_s = self._last_s - start_s
        verb = "was lost from view" if next_state == "unknown" else "ended"
        details = {"start_s": start_s, "bout_s": bout_s, "next_state": next_state}
        message = f"{self._name} {verb} after {bout_s:.0f} s."
        return [Alert(time_s, f"{self._state}_end", message, details, severity="info")]
