"""CSV and raw binary: a right result or a clear refusal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc_streams import Gap, InputError, Marker
from rtcfc_streams.readers import open_recording
from rtcfc_streams.readers.raw_binary import _Layout


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parsers")

    def opened(content, rate_hz=1000, layout=None):
        path = folder / ("a.csv" if layout is None else "a.dat")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if layout is not None:
            (folder / "a.dat.toml").write_text(layout, "utf-8")
        return open_recording(path, rate_hz)

    return opened


def opened_or_refused(opened, *arguments):
    try:
        return opened(*arguments)
    except InputError as error:
        # A refusal with a cause is the catch-all for damage, not a message written for the case.
        if error.__cause__:
            raise
    return None


@settings(max_examples=40)
@given(
    shape=st.tuples(st.integers(4, 40), st.integers(1, 4)),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    titles=st.lists(st.sampled_from(["Rat 7, day 2", "", "Export; März 2024", "# notes"]), max_size=3),
    quote=st.sampled_from(["", '"']),
    trailing=st.booleans(),
    style=st.sampled_from([".3f", ".6g", ".4e"]),
)
def test_any_way_of_saving_gives_the_same_values(
    opened, shape, marks, encoding, newline, titles, quote, trailing, style
):
    delimiter, decimal = marks
    cells = [[f"{value:{style}}" for value in row] for row in np.random.default_rng(0).normal(0, 3, shape)]
    names = tuple(f"é{index}" for index in range(shape[1]))
    rows = [
        delimiter.join(quote + cell.replace(".", decimal) + quote for cell in row) for row in [names, *cells]
    ]
    text = newline.join([*titles, *(row + delimiter * trailing for row in rows)])
    recording = opened(text.encode(encoding))
    assert recording.info.channel_names == names
    np.testing.assert_array_equal(recording.read(), np.array(cells, float))


@settings(max_examples=100)
@given(st.one_of(st.binary(max_size=200), st.text('0123,;.\t\n"e-: t', max_size=80), st.text(max_size=50)))
def test_any_bytes_are_read_or_refused_for_a_reason(opened, content):
    result = opened_or_refused(opened, content)
    assert result is None or result.read().shape == (result.n_samples, result.info.n_channels)


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("sep=;\na;b\n1.234,5;2\n−3;4", ("a", "b"), [[1234.5, 2], [-3, 4]]),
        ('a,b\n"1,234.5",2\n,NaN\n5,#N/A', ("a", "b"), [[1234.5, 2], [np.nan, np.nan], [5, np.nan]]),
        ("1 2\n  3   4\n", ("ch0", "ch1"), [[1, 2], [3, 4]]),
        ("0,05\n1,5\n", ("ch0",), [[0.05], [1.5]]),
        ("1,-2\n7,4\n", ("ch0", "ch1"), [[1, -2], [7, 4]]),
        (",0,1\n0,.5,.6\n1,.7,.8\n", ("ch0", "ch1"), [[0.5, 0.6], [0.7, 0.8]]),
        (",a\n0,5\n1,7\n", ("a",), [[5], [7]]),
        ("a (mV),b [cm/s],c_uV,who\n1,2,3,x\n4,5,6,y", ("a", "b", "c_uV"), [[1000, 2, 3], [4000, 5, 6]]),
        ("a,b\nmV,V\n1,2\n3,4", ("a", "b"), [[1e3, 2e6], [3e3, 4e6]]),
        ("# a,b\n1,2\n3,4", ("a", "b"), [[1, 2], [3, 4]]),
        ("time_s,1,2\n0,5,6\n0.001,7,8", ("1", "2"), [[5, 6], [7, 8]]),
    ],
)
def test_tables(opened, text, names, values):
    recording = opened(text)
    assert recording.info.channel_names == names
    np.testing.assert_array_equal(recording.read(), values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("12,5\n7,25\n3,1\n", "decimal comma"),
        ("a;b\n1.234;2\n5;6\n", "thousands"),
        ("a,b\n1,2\n3,4\n5,oops\n7,8\n9,10", "Line 4.*oops"),
        ("a,b\n1..5,2\n3,4\n5,6\n7,8", "Line 2"),
        ("a,b\n1,2\n3,4\n5,6\n7", "Line 5.*cut short"),
        ("a,b\n1,2\n3,4,5\n5,6\n7,8\n1,2\n3,4", "Line 3.*more"),
        ("a,b\n1,2\n3,4\n5,6\n7,1_0\n7,8", "1_0"),
        ("#DIV/0!,2\n3,-4\n5,6\n7,8", "Line 1"),
        ("about 1,2.5\n3,4\n5,6\n7,8", "Line 1"),
        ("a,b\n1 mV,2\n3 mV,4", "unit in the header"),
        ("a,b\n", "no column of values"),
        (",".join(["0.5"] * 5000), "other way round"),
    ],
)
def test_refusals_name_the_cause(opened, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(text)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("time_s", lambda t: f"{t:.3f}"),
        ("Time (ms)", lambda t: f"{t * 1000:.0f}"),
        ("t", lambda t: f"{t:.3f}"),
        ("", lambda t: f"{t:.3f}"),
        ("when", lambda t: f"2024-05-06 23:59:{t:06.3f}"),
    ],
)
def test_a_time_column_gives_the_rate_the_gaps_and_the_markers(opened, name, written):
    rows = [
        f"{written(tick / 500)},{tick % 7},{'tone' if tick == 1200 else ''}"
        for tick in np.r_[:500, 1000:1500]
    ]
    recording = opened("\n".join([f"{name},CA1,marker", *rows]), None)
    assert (recording.info.rate_hz, recording.info.channel_names) == (500, ("CA1",))
    assert (recording.gaps, recording.markers) == ((Gap(500, 500),), (Marker(2.4, "tone"),))


def test_a_rate_in_a_title_is_used_unless_it_is_ambiguous(opened):
    assert opened("Sampling rate: 1250 Hz\na,b\n1,2\n3,4", None).info.rate_hz == 1250
    with pytest.raises(InputError, match="--rate"):
        opened("Sampling rate: 1,250 Hz\na,b\n1,2\n3,4", None)


@given(
    st.tuples(st.integers(1, 30), st.integers(1, 5)),
    st.sampled_from(["int8", "int16", "uint16", "int32", "float32", "float64"]),
    st.sampled_from(["little", "big"]),
    st.booleans(),
    st.integers(0, 9),
)
def test_raw_binary_in_any_layout(opened, shape, dtype, order, interleaved, n_header):
    values = np.random.default_rng(0).integers(0, 100, shape)
    stored = (values if interleaved else values.T).astype(np.dtype(dtype).newbyteorder(order[0]))
    layout = (
        f'n_channels = {shape[1]}\ndtype = "{dtype}"\nbyte_order = "{order}"\nheader_bytes = {n_header}\n'
        f"interleaved = {str(interleaved).lower()}\ngain_uv = 0.5\nzero = 50\nrate_hz = 1250"
    )
    recording = opened(bytes(n_header) + stored.tobytes(), None, layout)
    assert recording.info.rate_hz == 1250
    np.testing.assert_array_equal(recording.read(), (values - 50) * 0.5)


@settings(max_examples=40)
@given(
    st.dictionaries(
        st.sampled_from([*_Layout.model_fields, "x"]),
        st.sampled_from(
            ["0", "-1", "3", "7", "1e300", "nan", "9" * 30, '"float32"', '["a"]', "true", '"', "{}"]
        ),
        max_size=2,
    )
)
def test_any_layout_is_read_or_refused_for_a_reason(opened, changes):
    layout = "\n".join(
        f"{key} = {value}" for key, value in {"n_channels": 2, "dtype": '"int16"', **changes}.items()
    )
    result = opened_or_refused(opened, bytes(240), 1000, layout)
    assert result is None or result.read().size <= 120


def test_the_layout_that_the_refusal_shows_works(tmp_path):
    np.arange(64, dtype="<i2").tofile(tmp_path / "a.dat")
    with pytest.raises(InputError, match=r"a\.dat\.toml") as refusal:
        open_recording(tmp_path / "a.dat")
    (tmp_path / "a.dat.toml").write_text(str(refusal.value).partition("\n")[2], "utf-16")
    np.testing.assert_allclose(open_recording(tmp_path / "a.dat").read().ravel(), np.arange(64) * 0.195, 1e-6)


def test_a_long_table_that_turns_untidy_loses_no_row(opened):
    rows = [f"{index},{-index}" for index in range(25_000)]
    rows[10_000] += "\n"
    rows[21_000] = '"21000",'
    recording = opened("\n".join(["a,b", *rows, "", ""]))
    expected = np.arange(25_000.0)[:, None] * [1, -1]
    expected[21_000, 1] = np.nan
    np.testing.assert_array_equal(recording.read(), expected)
    assert recording.notes[0].startswith("1 empty")
