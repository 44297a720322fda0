"""What a reviewer asks of an MI: is it a rhythm, is it local, is it only noise, and what is chance?"""

import numpy as np
import pytest

from rtcfc.report import analyses
from rtcfc.report.analyses.dependence import pools_to_compare, time_shift_of
from rtcfc.report.analyses.powers import ratios_of
from rtcfc.scoring.chosen import Scoring, save_scoring
from rtcfc_streams import Marker
from tests.report.runs import analyze, report, save
from tools.kit.harness import coupled
from tools.kit.reference import mi_and_phase, phase_and_amplitude, tort_microvolts, zero_phase_analytic

HFO_HZ = (120, 160)
pytestmark = pytest.mark.usefixtures("no_pictures")


def with_muscle(x):
    """Uncoupled noise that adds 71% to the HFO power, as waking does in Scheffzük 2011."""
    noise = np.random.default_rng(0).normal(size=len(x))
    sizes = [zero_phase_analytic(each, 1000, HFO_HZ).std() for each in (x, noise)]
    return x + np.sqrt(0.71) * noise * sizes[0] / sizes[1]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The same minute twice: with muscle, scored as waking, and then without, scored as REM."""
    folder = tmp_path_factory.mktemp("review")
    flank, hfo = (tort_microvolts(name)[:60_000] for name in ("lfpHG", "lfpHFO"))
    x = np.c_[np.r_[flank, flank], np.r_[with_muscle(hfo), hfo]]
    source = save(folder / "source", x, ("lfpHG", "lfpHFO"), markers=[Marker(60, "drug")])
    run = analyze(source, folder / "run", synchrony={"sites": []})
    save_scoring(run, Scoring.of(np.repeat(["active_wake", "rem"], 60), "labels"))
    return run


def test_the_report_tells_a_flank_from_a_rhythm_and_background_from_coupling(run):
    page = report(run)
    hfo = {"pair": "theta_hfo", "state": "rem"}
    assert page.rows("rhythm", channel="lfpHFO", **hfo)[0]["rhythm"] == "yes"
    assert page.rows("coupling_by_state", channel="lfpHG", **hfo)[0]["doubts"] == "not a distinct rhythm"
    assert page.largest("modulation_depth", "depth", channel="lfpHFO", **hfo)["amplitude_hz"] in (
        "130",
        "140",
    )

    noisy = {"channel": "lfpHFO", "pair": "theta_hfo", "seconds_used": "all"}
    assert page.value("rem_ratio_powers", "mi", **noisy) > 3
    assert page.value("rem_ratio_powers", "fast_power", **noisy) == pytest.approx(1 / 1.71, rel=0.06)
    assert page.value("rem_ratio_powers", "locked_power", **noisy) == pytest.approx(1, abs=0.1)
    assert "On lfpHFO the locked power did not follow the MI" in page.findings
    assert "background explains it, for Theta-HFO on lfpHFO" in page.findings.replace(
        "Theta-gamma on lfpHFO; ", ""
    )
    assert {row["is_background"] for row in page.rows("rem_ratio_powers", channel="lfpHG")} == {"False"}
    assert "scored without the MI" in page.findings

    # A map's threshold comes from other code than a pair's, on nearly the same bands.
    of_pair = page.value("powers_and_time_shift", "time_shift_threshold", channel="lfpHFO", **hfo)
    cell = {"channel": "lfpHFO", "state": "rem", "phase_hz": "8", "amplitude_hz": "140"}
    assert page.value("comodulogram", "time_shift_threshold", **cell) == pytest.approx(of_pair, rel=0.5)


def test_a_real_change_in_coupling_is_not_put_down_to_background():
    strong = analyses.coupling_by_second(coupled(40, depth=0.8, fast_hz=140), 1000, amplitude_hz=HFO_HZ)
    weak = with_muscle(coupled(40, depth=0.4, fast_hz=140, seed=1))
    ratios = ratios_of(
        *pools_to_compare(strong, analyses.coupling_by_second(weak, 1000, amplitude_hz=HFO_HZ))
    )
    assert ratios.locked_power.low < 2 < ratios.locked_power.high
    assert ratios.fast_power.high < 1 < ratios.mi.low
    assert not ratios.is_background


def test_the_time_shift_threshold_is_that_of_200_shifts():
    x = tort_microvolts("lfpHG")[:90_000]
    phase, amplitude = phase_and_amplitude(x, 1000, (60, 100))
    shifts = np.random.default_rng(0).integers(2000, len(x) - 2000, 200)
    surrogates = [mi_and_phase(phase[::4], np.roll(amplitude, shift)[::4])[0] for shift in shifts]
    seconds = analyses.coupling_by_second(x, 1000)
    pool = analyses.pooled_coupling(seconds)
    found = time_shift_of(seconds, pool)
    assert found.threshold == pytest.approx(np.mean(surrogates) + 2.33 * np.std(surrogates), rel=0.3)
    assert found.z == pytest.approx((pool.mi - np.mean(surrogates)) / np.std(surrogates), rel=0.3)


def test_the_source_density_drops_what_all_sites_share(tmp_path):
    """A theta current flows from the third site to the sixth, under a larger wave that reaches all alike."""
    density = np.array([0, 0, 20, 0, 0, -20, 0, 0])
    potentials = np.r_[0, 0, -density[1:-1].cumsum().cumsum()]
    theta = coupled(12) / 200
    noise = np.random.default_rng(0).normal(0, 3, (12_000, 8))
    names = tuple(f"site{n}" for n in range(8))
    source = save(tmp_path / "source", theta[:, None] * (300 + potentials) + noise, names)
    page = report(analyze(source, tmp_path / "run", channel_order=names), channels=["site0"])
    amplitude = page.column("source_density", "amplitude")
    assert amplitude[1:-1] == pytest.approx(np.abs(density[1:-1]), abs=4)
    assert np.cos(
        np.deg2rad(page.column("source_density", "source_phase_deg")[[2, 5]])
    ).round() == pytest.approx([1, -1])
