"""An error on an output's own thread is an alarm. The other outputs are tested beside their devices."""

import contextlib
from types import SimpleNamespace

from rtcfc import Config
from rtcfc.outputs.base import Command
from rtcfc.outputs.run_folder import RunFolderOutput
from rtcfc.ui.terminal import TerminalView
from tools.kit.support import wait_for


def test_the_run_folder(tmp_path, posted):
    writer = SimpleNamespace(path=tmp_path, is_recording=False, close=None, add=lambda events: 1 / 0)
    output = RunFolderOutput(writer, posted.append, gauge=None)
    output.close()
    assert "ZeroDivisionError" in output.problem
    assert [(alert.kind, alert.severity) for alert in posted] == [("output_failed", "alarm")]


def test_the_terminal_also_disarms_since_its_keys_and_status_are_gone(posted, monkeypatch, capsys):
    monkeypatch.setattr("rtcfc.ui.terminal.coupling_line", None)
    with contextlib.closing(TerminalView(Config(rules=[{}]), posted.append)) as view:
        wait_for(lambda: view.problem)
    assert (posted[0], posted[1].severity) == (Command("disarm", "terminal", is_automatic=True), "alarm")
    assert "TypeError" in capsys.readouterr().err
