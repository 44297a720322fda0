"""Every real recording with a signal, channel by channel."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rtcfc_streams import open_recording
from tools.kit.support import data_path


@dataclass(frozen=True)
class Clean:
    rate_hz: float
    brain: np.ndarray
    emg: np.ndarray | None = None

    def part(self, start_s, stop_s):
        rows = slice(round(start_s * self.rate_hz), round(stop_s * self.rate_hz))
        return Clean(self.rate_hz, self.brain[rows], None if self.emg is None else self.emg[rows])

    @property
    def duration_s(self):
        return len(self.brain) / self.rate_hz


# By name: the file, its rate, the brain's column, and the EMG's.
SOURCES = {
    "tort_hg": ("tort/LFP_HG_HFO.mat", 1000, "lfpHG", None),
    "tort_hfo": ("tort/LFP_HG_HFO.mat", 1000, "lfpHFO", None),
    **{f"tort_mains{n}": ("tort/Example_plv_modindex.mat", 1000, n, None) for n in range(3)},
    **{f"dupret_hpc{n}": (f"dupret/ani_{n}.Hpc.lfp.npy", 1250, 0, None) for n in (1, 2, 3)},
    **{f"dupret_nac{n}": (f"dupret/ani_{n}.NAc.lfp.npy", 1250, 0, None) for n in (1, 2)},
    **{f"bycycle_{site}": (f"bycycle/{site}.npy", 1250, 0, None) for site in ("ca1", "ec3")},
    **{f"hentschke{n}": ("hentschke/r06enf.mat", 2000, n, None) for n in range(7)},
    "genzel3": ("genzel/rat3.npy", 500, 0, None),
    "genzel5": ("genzel/rat5.npy", 2500, 0, None),
    "shen": ("shen/EEG.continuous", 1000, 0, "shen/EMG.continuous"),
    "misleep": ("misleep/10mins_example_mat.mat", 305, 0, 1),
    **{f"chen{n}": (f"chen/acq{n}.npy", 200, 0, 1) for n in (1, 2)},
    "tsukuba": ("tsukuba/wake.npy", 128, 0, 1),
    **{f"faster{n + 9}": ("faster2/eight_mice.edf", 128, 2 * n, 2 * n + 1) for n in range(8)},
}


@cache
def clean(name):
    path, rate_hz, brain, emg = SOURCES[name]
    if isinstance(emg, str):
        return Clean(rate_hz, _column(path, rate_hz, brain), _column(emg, rate_hz, 0))
    return Clean(rate_hz, _column(path, rate_hz, brain), emg and _column(path, rate_hz, emg))


def _column(path, rate_hz, column):
    recording = open_recording(data_path(path), rate_hz)
    index = recording.info.channel_names.index(column) if isinstance(column, str) else column
    return recording.read()[:, index].astype(float)


@dataclass(frozen=True)
class Real:
    """A whole recording as a lab made it. What it shows is model-labelled, from plots."""

    source: str
    """Recordings of one lab or rig share it."""
    rate_hz: float
    samples: np.ndarray
    names: tuple[str, ...]
    faulty: tuple[str, ...] = ()
    """The channels that show no healthy animal."""


# By file under field/: its source, and its faulty channels.
FIELD = {
    "chewing.npz": ("neurodsp", ()),
    "hippocampus_and_accumbens.npz": ("dupret", ()),
    "muscle_bursts.npz": ("srikanth", ()),
    "no_animal.edf": ("misleep", ("Channel1", "Channel2", "Channel3", "Channel4")),
    "one_noise_channel.npz": ("hafting", ("eeg2",)),
    "running_8bit.npz": ("hafting", ()),
    "spike_wave.npz": ("cinpla", ("egf",)),
    "spindle_bursts.npz": ("hentschke", ()),
    "two_dead_sites.npz": ("neurodent", ("C009", "C012")),
    "two_swinging_sites.npz": ("neurodent", ("C015", "C017")),
    "weak_theta.npz": ("ephysiopy", ()),
}


@cache
def real(name):
    """One of `FIELD` or of `SOURCES`."""
    if name in FIELD:
        recording = open_recording(data_path(f"field/{name}"))
        source, faulty = FIELD[name]
        return Real(source, recording.info.rate_hz, recording.read(), recording.info.channel_names, faulty)
    piece, source = clean(name), SOURCES[name][0].split("/")[0]
    if piece.emg is None:
        return Real(source, piece.rate_hz, piece.brain[:, None], ("EEG",))
    return Real(source, piece.rate_hz, np.c_[piece.brain, piece.emg], ("EEG", "EMG"))
