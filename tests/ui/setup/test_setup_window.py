import numpy as np
import pytest

from rtcfc import load_config
from rtcfc.ui.setup.document import Document
from rtcfc.ui.setup.signals import SignalChoice
from tools.kit.harness import coupled
from tools.kit.support import wait_for


@pytest.fixture
def open_setup(qt, tmp_path, monkeypatch):
    """On a file of four channels that states no rate. An exception in a slot or while painting fails."""
    from rtcfc.ui.setup import signal_step
    from rtcfc.ui.setup.window import SetupWindow

    windows, errors = [], []
    monkeypatch.setattr("sys.excepthook", lambda *exception: errors.append(exception[1]))
    monkeypatch.setattr(signal_step, "find_sources", list)
    monkeypatch.setattr(signal_step.QInputDialog, "getDouble", lambda *_: (1000.0, True))
    np.save(tmp_path / "rig.npy", np.column_stack([np.roll(coupled(10), 999 * n) for n in range(4)]))

    def open_setup():
        first = SignalChoice("rig.npy", file=tmp_path / "rig.npy")
        windows.append(window := SetupWindow(Document(tmp_path / "rig.toml"), first, print))
        window.resize(1366, 700)
        window.show()
        wait_for(lambda: window.draw() or qt.processEvents() or window.table.traces.size)
        return window

    yield open_setup
    for window in windows:
        window.close()
    assert not errors


def click(window, row, column):
    from PySide6.QtCore import Qt
    from PySide6.QtTest import QTest

    window.draw()
    area = window.table.visualRect(window.table.model().index(row, column))
    QTest.mouseClick(window.table.viewport(), Qt.MouseButton.LeftButton, pos=area.center())
    window.draw()


def test_channels_are_grouped_into_animals_and_the_file_opens_again(open_setup, tmp_path):
    from rtcfc.ui.setup.channel_table import Column

    window = open_setup()
    window.animals.count.setValue(2)
    window.animals.names[0].setText("<Ann>")
    click(window, 2, Column.ANIMAL)
    window.table.menu.actions()[0].trigger()
    window.table.menu.hide()
    click(window, 3, Column.EMG)
    assert not window.start.isEnabled()
    assert "at least one brain channel for m2" in window.message.text()
    click(window, 3, Column.EMG)
    click(window, 1, Column.EMG)
    click(window, 2, Column.REFERENCE)
    offers = {action.text(): action for action in window.table.menu.actions()}
    assert [text for text in offers if "ch" in text] == ["Less ch0"]
    offers["Less ch0"].trigger()
    window.table.menu.hide()
    window.draw()
    window.grab()
    traces = window.table.traces
    np.testing.assert_allclose(traces[:, 4], traces[:, 2] - traces[:, 0], atol=1e-3)
    started = []
    window.started.connect(started.extend)
    window.start.click()
    assert {"monitor", "--record", "--rate=1000.0"} <= set(started)
    animals = load_config(tmp_path / "rig.toml").by_animal()
    assert {name: (each.channels, each.emg) for name, each in animals.items()} == {
        "<Ann>": (("ch0", "ch1", "ch2_minus_ch0"), "ch1"),
        "m2": (("ch3",), "none"),
    }
    again = open_setup()
    assert [box.text() for box in again.animals.names] == ["<Ann>", "m2"]
    assert again.grouping.is_emg("ch1")


def test_a_file_made_for_another_rig_opens_with_a_warning_and_a_bad_rule_is_not_saved(open_setup, tmp_path):
    (tmp_path / "rig.toml").write_text(text := 'channels = ["CA1"]\n[[rules]]\npair = "gone"\n')
    window = open_setup()
    assert "do not fit this signal" in window.message.text()
    window.start.click()
    assert "no pair 'gone'" in window.message.text()
    assert (tmp_path / "rig.toml").read_text() == text


def test_a_preset_is_changed_for_one_animal_and_rehearsed(open_setup, qt, tmp_path):
    from PySide6.QtTest import QTest

    def pick(box, text):
        box.setCurrentText(text)
        box.activated.emit(box.currentIndex())
        window.draw()

    window = open_setup()
    window.animals.count.setValue(2)
    pick(window.experiment.preset, "Theta troughs in REM")
    pick(window.experiment.whose, "For m2")
    window.experiment.edit.click()
    fields = window.form.fields
    fields["rule.phase_deg"].box.setCurrentText("peak")
    fields["rule.state"].boxes["rem"].click()
    fields["rule.for_s"].box.clear()
    QTest.keyClicks(fields["rule.phase_hz"].box, "5-")
    window.draw()
    assert not window.start.isEnabled()
    assert window.message.text().startswith("⚠ Animal 2, rule 1, “Band of the phase (Hz)”: ")
    QTest.keyClicks(fields["rule.phase_hz"].box, "10")
    window.draw()
    assert window.experiment.preset.currentIndex() == -1
    assert window.experiment.sentence.text() == (
        "In any state, a trigger is sent at the peak of each strong 5-10 Hz cycle on ch2; "
        "50% of the bouts are sham."
    )

    window.experiment.rehearse.click()
    window.rehearsal.menu.actions()[0].trigger()
    window.rehearsal.menu.hide()
    wait_for(lambda: window.draw() or not window.rehearsal.is_busy, 90)
    assert "m1: Rule rem-theta never fired" in window.rehearsal.outcome.toPlainText()
    assert "m2: Rule rem-theta " in window.rehearsal.outcome.toPlainText()
    assert not list(tmp_path.glob("*.toml"))

    window.save.click()
    m1, m2 = (each.rules[0] for each in load_config(tmp_path / "rig.toml").by_animal().values())
    assert (m1.state, m1.phase_deg, m1.channel) == (("rem",), 180, "ch0")
    assert (m2.state, m2.phase_deg, m2.phase_hz, m2.channel) == (None, 0, (5, 10), "ch2")
