"""The thresholds on measures of the signal, each with its unit and its origin.

"Real" means the recordings of healthy animals that `python -m tools.validate_trust margins` runs. It prints
how near each of them comes to each threshold. Most verdicts need several signs at once, and for some time.
Those times, the bands and the hysteresis are named beside each question. No fit stands behind "chosen".
"""

from typing import NamedTuple

from rtcfc.arrays import Bools, Floats


class Threshold(NamedTuple):
    value: float
    unit: str
    origin: str

    def exceeded_by(self, measured: Floats) -> Bools:
        return measured > self.value

    def undercut_by(self, measured: Floats) -> Bools:
        return measured < self.value


# Does it show a brain?
BRAIN_SLOPE = Threshold(7, "dB", "Fitted: open inputs average 0 to 4, and real channels 9 or more")
NOISE_SLOPE = Threshold(5, "dB", "2 dB of hysteresis under BRAIN_SLOPE")
BLANKED_SLOPE = Threshold(14, "dB", "Holding white noise level for 50 ms in each 125 gives it 11")
OVERWHELMING_HUM = Threshold(30, "dB", "Hum that is cancelled leaves about a thousandth of its power")
FADED = Threshold(-12, "dB", "Fitted: the mean of the bands from 1 to 42 Hz. Waking lowers it by up to 7")
SAME_SHAPE = Threshold(2.5, "dB RMS", "Twice the scatter of a spectrum's shape within one state")
POWER_LAW = Threshold(2.2, "times chance", "Noise misses its own line by less in 19 of 20 stretches of 16 s")
STEADY = Threshold(1.5, "times chance", "Band powers of noise vary by 0.7 to 1.4 times chance in 16 s")
MORE_THAN_NOISE = Threshold(
    3.5, "standard errors", "Simulated noise passes it in about 1 of 50 runs of 2 min"
)
ONLY_NOISE = Threshold(2.5, "standard errors", "Noise stays under it, and real channels reach 5.7 in 2 min")
SMALL_AMONG_SITES = Threshold(-12, "dB", "Fitted: a quarter of the median site's size. Dead ones had a fifth")
UNRELATED = Threshold(0.2, "correlation", "Fitted: dead sites reach 0.1, and chance 0.05")
RELATED = Threshold(0.3, "correlation", "Half as much again as UNRELATED")
HOLDS_TRANSIENT = Threshold(9, "kurtosis", "Three times that of noise")
THETA_PEAK = Threshold(3, "dB", "Twice the density on both sides. Power-law noise has no peak")
GAUSSIAN_SKEW = Threshold(0.15, "skewness", "Three standard errors of 16 s of noise, at 128 Hz")
GAUSSIAN_KURTOSIS = Threshold(3.3, "kurtosis", "Noise has 3, with a standard error of 0.1 in 16 s")
HEARTBEAT_IN_EMG = Threshold(0.3, "skewness", "Twice GAUSSIAN_SKEW")
RESTED = Threshold(5, "dB", "Chosen: a steady tone this far below the loudest is taken for that of sleep")
SAME_TONE = Threshold(3, "dB", "Twice or half the power")
BELOW_ATONIA = Threshold(-8, "dB", "REM lowers the tone of NREM by a few dB at most")

# Is this stretch free of transients? Rises are over the channel's usual level.
LASTING_CLIPPING = Threshold(0.04, "s in about 10 s", "A lone brush with the rail hardly moves a window's MI")
SQUARE_WAVE = Threshold(0.8, "of the samples at the rails", "A sine of three times the range has 0.78")
COARSE = Threshold(0.25, "of the samples repeat", "Chosen: four equal samples then come by chance")
ARTEFACT_SIZE = Threshold(10, "times the usual size", "8 SD. Von Nicolai 2014 uses 7; real peaks reach 6.3")
ARTEFACT_SHARPNESS = Threshold(13, "times the usual sharpness", "Slow waves are large, but not this sharp")
ARTEFACT_RISE = Threshold(15, "dB", "At 22-40 Hz, where hum cannot hide sharpness. Slow waves reach 10")
EXTREME_SIZE = Threshold(36, "times the usual size", "Over twice the largest slow waves after waking")
EXTREME_SHARPNESS = Threshold(28, "times the usual sharpness", "Above the largest ripples")
MUSCLE_RISE = Threshold(11, "dB", "Fitted: real chewing reaches 18, and the tone of waking 8")
MUSCLE_LINGERS = Threshold(6, "dB", "Half the size of MUSCLE_RISE, for hysteresis")
MUSCLE_MATTERS = Threshold(3, "dB", "Muscle then has half of the power at 100-200 Hz")
UNIT_SPIKES = Threshold(0.7, "skewness", "Ten spikes in 0.2 s give 1.5, and muscle 0 ± 0.3")
SPARSE_SPIKES = Threshold(12, "kurtosis", "Bursts of noise that fill a third of the time give 9")
DISCHARGE_RISE = Threshold(6.5, "dB", "Fitted: real spike-wave holds 8 to 11, and sleep passes 6 briefly")
DISCHARGE_LINGERS = Threshold(4.5, "dB", "2 dB of hysteresis under DISCHARGE_RISE")
SILENCE = Threshold(-15, "dB", "Fitted: real saturations fall by over 20, and a change of state by 10")
WAVE_GOES_ON = Threshold(-6, "dB", "Half the usual size. Burst suppression lowers the slow wave too")
COLLAPSE = Threshold(-10, "dB", "Four standard deviations of the slow bands' level in 0.4 s")
SILENT_PEAKS = Threshold(0.12, "of the time at the peaks", "Noise is silent for under 0.02 of the time")
SPIKY = Threshold(3.7, "kurtosis", "Four standard errors above noise, in 2 s at 1 kHz")
REGULAR_SPIKES = Threshold(0.4, "correlation", "A heart with 3% of jitter gives 0.5 to 0.8")
EXACT_PULSES = Threshold(
    0.25, "correlation", "Fitted: their share of the fast power. Real faint lines give 0.2"
)
PULSES_OVER_CHANCE = Threshold(5.5, "standard errors", "Chosen high, since it is the best of some 600 lags")
SAME_LAG = Threshold(0.7, "of the best correlation", "Chosen: a clock keeps its lag, and a heart does not")
LOUDER_OPPOSITE = Threshold(2, "dB", "Chosen: a rail leaves the noise at the opposite peak as it was")
SHARP_RHYTHM = Threshold(0.35, "correlation", "Of 15-60 Hz after one cycle. Noise reaches 0.25 in 2 s")
FAINT_DISCHARGE = Threshold(2.5, "dB", "Twice the scatter of the bands' level, all through a segment")
SAME_SAMPLES = Threshold(0.65, "correlation", "A repeating buffer under a fiftieth of noise gives 0.7 to 1")
WAVE_UNDER_SPIKES = Threshold(
    0.25, "of the spikes' height", "Pulses of 10 ms at 10 Hz bring 0.2 of their own"
)
RHYTHMIC_BURSTS = Threshold(0.33, "depth", "Fitted: theta modulates real activity above 240 Hz by up to 0.25")
ONE_SHAPE = Threshold(0.16, "of the power above 40 Hz", "Noise averaged by theta phase leaves 0.05")
EVEN = Threshold(
    5.5, "kurtosis", "Chosen: nearly twice that of noise. A new level is even, and chewing is not"
)
EVEN_DISCHARGE = Threshold(
    3.4, "kurtosis", "Chosen: little more than noise, so that no seizure becomes usual"
)
NEW_HUM = Threshold(-4, "dB", "Chosen: hum with two fifths of the power of all else explains a new level")

# Is the coupling only the shape of the slow wave?
EDGE = Threshold(
    0.05, "of the power above 40 Hz", "Averaged by phase, real rhythms leave half of this at most"
)
LASTING_EDGE = Threshold(0.0275, "of the power above 40 Hz", "Just above real rhythms, in a running mean")
HINT_OF_EDGE = Threshold(0.02, "of the power above 40 Hz", "Chosen: it only brings a closer look")
HINT_OF_SPIKES = Threshold(0.3, "skewness", "Twice GAUSSIAN_SKEW. It only brings a closer look")
ONE_WAY_SPIKES = Threshold(0.5, "skewness", "Chosen: between the 0.3 of muscle and UNIT_SPIKES")
LOCKED_SPIKES = Threshold(0.8, "phase locking", "A scatter of 38° about one phase of theta")
LOW_HARMONICS = Threshold(0.05, "of the shape's power", "Chosen: a locked test tone has none there")
GAMMA_FILTERED = Threshold(-28, "dB", "Chosen: 63-95 Hz against 13-28 Hz, where 1/f² gives -12")

# Is each band the animal's own?
STOP_BAND = Threshold(-50, "dB", "The top of the spectrum against 19-28 Hz. Real channels lie above -40")
LINE_HEIGHT = Threshold(9, "dB", "Four standard errors over both flanks, 2 to 4 Hz away")
LINE_SHARE = Threshold(0.2, "of the band's power", "Uncoupled power of a fifth lowers the MI by a third")
SIDE_BANDS = Threshold(6, "dB", "A carrier that is coupled to theta has side bands, and a tone has none")
STEADY_TONE = Threshold(0.93, "phase locking", "A sine with 20 times its background's power gives 0.95")
NEW_TONE = Threshold(8, "dB", "Over the same bin 20 s before. Theta scatters by 4 dB in one bin over 6 s")
MIRROR_IMAGE = Threshold(0.6, "correlation", "An image gives 0.64 to 1, and chance up to 0.4")

# Is the channel still like itself? Changes are beyond the range that it has shown.
SLOW_BAND_RISE = Threshold(3, "dB", "An added wave as strong as the band has ever been steers its phase")
FIRST_THETA_RISE = Threshold(12, "dB", "A channel's first theta may have 16 times the power that it had")
OTHER_BANDS_MOVE = Threshold(3, "dB", "A new state moves the other slow bands by more")
AROUSAL = Threshold(1.5, "dB", "The mean rise of the bands up to 95 Hz, which scatters by 0.4 dB")
FLOOR_RISE = Threshold(5, "dB", "Three times the noise, which lowers the MI of HFO by a quarter or more")
CLICKS_RISE = Threshold(2, "dB", "Of the kurtosis above 240 Hz, which scatters by 0.4 dB in noise")
NEW_OSCILLATION = Threshold(3, "dB", "Twice the fast power is another rhythm, with a phase of its own")
GAIN_CHANGE = Threshold(8, "dB", "States move the mean of all bands by up to 5")
SHORTED = Threshold(14, "dB", "A correlation of 0.98")
LIKENESS_RISE = Threshold(7, "dB", "What two sites do not share has fallen to a fifth")
KNOWN_PHASE = Threshold(0.8, "phase locking", "A scatter of 38° between windows")
PHASE_SHIFT = Threshold(110, "degrees", "Swapped leads give 180, and states differ by up to 60")
INVERSION = Threshold(150, "degrees", "Half a cycle, less three times the scatter of a window's phase")
