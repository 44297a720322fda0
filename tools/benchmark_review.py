"""How long `rtcfc review` takes to open a day's run, to draw a frame while it scrolls, and to save an edit.

python -m tools.benchmark_review [HOURS]
python -m tools.benchmark_review --picture

The day is half an hour of real mouse EEG and EMG (Shen), with a phase rule, analysed once and then repeated.
It takes 0.7 GB of temporary disk space. Each opening is a fresh process, and includes starting Python.
Times are CPU times, so that other programs matter little. `--picture` takes the manual's picture.
"""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RULE = '[[rules]]\nname = "trough"\nchannel = "{}"\nstate = "{}"\nphase_deg = 180\n'
PIECE_S = 1700
N_OPENINGS = 5
N_FRAMES = 60


def analyzed(folder, samples, info, rule):
    """A run that has recorded its signal."""
    from rtcfc_streams import Chunk
    from rtcfc_streams.readers.recorded import SignalWriter
    from tools.kit.support import run_rtcfc

    with SignalWriter(folder / "signal", info) as writer:
        writer.append(Chunk(samples, 0))
    (folder / "rule.toml").write_text(rule, encoding="utf-8")
    run_rtcfc("analyze", folder / "signal", "--config", folder / "rule.toml", "--out", folder / "run")
    (folder / "signal").rename(folder / "run" / "signal")
    return folder / "run"


def write_day(folder, hours):
    from rtcfc_streams import open_recording
    from tools.kit.support import data_path

    recording = open_recording(data_path("shen"))
    run = analyzed(folder, recording.read(0, PIECE_S * 1000), recording.info, RULE.format("EEG", "nrem"))
    n_pieces = -(-round(hours * 3600) // PIECE_S)
    piece = (run / "signal/samples.f32").read_bytes()
    with (run / "signal/samples.f32").open("ab") as file:
        for _ in range(n_pieces - 1):
            file.write(piece)
    before_times = {
        "states.csv": "^",
        "coupling.csv": "^",
        "triggers.csv": r"^\d+,trough,",
        "events.jsonl": '"time_s": ',
    }
    for name, before in before_times.items():
        text = (run / name).read_text("utf-8")
        body = text.partition("\n")[2]
        with (run / name).open("a", encoding="utf-8") as file:
            for shift_s in range(PIECE_S, n_pieces * PIECE_S, PIECE_S):
                shifted = lambda found, by=shift_s: f"{found[1]}{int(found[2]) + by}"  # noqa: E731
                file.write(re.sub(rf"({before})(\d+)", shifted, body, flags=re.MULTILINE))
    return run


def opened(run):
    """The window, and a function that draws one frame."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    import rtcfc.cli  # noqa: F401
    from rtcfc.run_folder import open_run
    from rtcfc.scoring.editing import Editor
    from rtcfc.ui.window.review.logs import RunLogs
    from rtcfc.ui.window.review.window import ReviewWindow
    from rtcfc.ui.window.style import application

    night, app = RunLogs(open_run(run)), application()
    window = ReviewWindow(night, Editor(night.run, night.live), 4)
    window.resize(1366, 728)
    window.show()

    def frame():
        window.draw()
        app.processEvents()

    return window, frame


def measure(run):
    window, frame = opened(run)
    session = window.session
    frame()
    figures = {"To the first frame (s)": time.process_time()}
    while not session.is_loaded:
        frame()
    figures["Until all of the day is drawn (s)"] = time.process_time()

    def each_frame_ms(act):
        costs_ms = []
        for index in range(N_FRAMES):
            began = time.process_time()
            act(index)
            frame()
            costs_ms.append(1000 * (time.process_time() - began))
        return statistics.median(costs_ms)

    def edit(index):
        session.editor.rescore(4 * index, 4 * index + 4, "rem")
        session.follow_scoring()

    for name, span_s in ("10 min", 600), ("2 h", 7200):
        figures[f"A frame, scrolling {name} (ms)"] = each_frame_ms(
            lambda index, span_s=span_s: session.history.show(
                span_s * index / 100, span_s * (1 + index / 100)
            )
        )
    figures["A frame, stepping by epochs (ms)"] = each_frame_ms(
        lambda at: session.select_epochs(*[5000 + 4 * at] * 2)
    )
    figures["An edit, saved and drawn (ms)"] = each_frame_ms(edit)
    (Path(run) / "hypnogram.csv").unlink()
    print(json.dumps(figures))


def take_picture(folder):
    from PIL import Image

    from rtcfc_streams.simulator import simulate_animal
    from tools.kit.support import ROOT

    animal = simulate_animal()
    run = analyzed(folder, animal.read(0, 900_000), animal.info, RULE.format("Parietal", "rem"))
    window, frame = opened(run)
    onset_s = int((window.session.editor.scoring.states[300:] == "rem").argmax()) + 300
    window.session.select_epochs(onset_s, onset_s)
    for _ in range(3):
        frame()
        while not window.session.is_loaded:
            frame()
    window.grab().save(str(folder / "review.png"))
    with Image.open(folder / "review.png") as picture:
        small = picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(ROOT / "docs/images/review.png", optimize=True)


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.argv[1:2] == ["--measure"]:
        return measure(sys.argv[2])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        if sys.argv[1:] == ["--picture"]:
            return take_picture(Path(scratch))
        run = write_day(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 24)
        command = [sys.executable, "-m", "tools.benchmark_review", "--measure", str(run)]
        results = [
            json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            for _ in range(N_OPENINGS)
        ]
    for name in results[0]:
        print(f"{name:<38}{statistics.median(each[name] for each in results):8.2f}")
    return None


if __name__ == "__main__":
    main()
