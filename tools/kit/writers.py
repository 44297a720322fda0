"""Writes small files in each format. Each takes a folder and int16 counts, and returns what to open."""

import json
import re
import struct
import uuid

import edfio
import h5py
import numpy as np
import scipy.io
import scipy.io.wavfile
from neo.rawio import intanrawio, plexonrawio, spike2rawio

from rtcfc_streams import Chunk, StreamInfo
from rtcfc_streams.readers.recorded import SignalWriter

RATE_HZ = 1000


def counts(n_samples, n_channels=2, seed=0):
    return np.random.default_rng(seed).integers(-2000, 2000, (n_samples, n_channels), dtype=np.int16)


def packed(fields, **values):
    record = np.zeros(1, fields)
    for name, value in values.items():
        record[name] = value
    return record.tobytes()


def npy(folder, samples):
    np.save(folder / "a.npy", samples)
    return folder / "a.npy"


def npy_by_channel(folder, samples):
    return npy(folder, np.ascontiguousarray(samples.T))


def npz(folder, samples, save=np.savez):
    save(folder / "a.npz", lfp=samples, fs=RATE_HZ)
    return folder / "a.npz"


def npz_compressed(folder, samples):
    return npz(folder, samples, np.savez_compressed)


def matlab_v5(folder, samples):
    scipy.io.savemat(folder / "a.mat", {"lfp": samples, "fs": RATE_HZ})
    return folder / "a.mat"


def matlab_v5_struct(folder, samples):
    scipy.io.savemat(folder / "a.mat", {"rat": {"lfp": samples, "fs": RATE_HZ}})
    return folder / "a.mat"


def wav(folder, samples):
    scipy.io.wavfile.write(folder / "a.wav", RATE_HZ, samples)
    return folder / "a.wav"


def matlab_v73(folder, samples):
    return save_v73(folder / "a.mat", {"lfp": samples, "fs": RATE_HZ})


def save_v5(path, variables):
    def with_cells(value):
        if isinstance(value, dict):
            return {name: with_cells(field) for name, field in value.items()}
        if not isinstance(value, list):
            return value
        cells = np.empty(len(value), object)
        for index, cell in enumerate(value):
            cells[index] = cell
        return cells

    scipy.io.savemat(path, with_cells(variables))
    return path


def save_v73(path, variables):
    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, field in value.items():
                put(node, key, field)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif isinstance(value, list):
            cells = group.file.require_group("#refs#")
            links = [[put(cells, uuid.uuid4().hex, cell).ref] for cell in value]
            node, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        else:
            data = np.atleast_2d(value).T
            chunks = tuple(min(length, 8000) for length in data.shape)
            node, kind = group.create_dataset(name, data=data, chunks=chunks, compression=1), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    return path


def csv(folder, samples):
    header = ",".join(["time_s", *(f"c{index}" for index in range(samples.shape[1]))])
    rows = np.c_[np.arange(len(samples)) / RATE_HZ, samples]
    np.savetxt(folder / "a.csv", rows, "%.10g", ",", header=header, comments="")
    return folder / "a.csv"


def resaved(path, folder, delimiter, decimal_mark):
    """A table as a spreadsheet on Windows saves it again, with every row as wide as the widest."""
    text = path.read_text()
    rows = [line.split("\t" if "\t" in text else ",") for line in text.splitlines()]
    width = max(map(len, rows))
    lines = [delimiter.join(row + [""] * (width - len(row))) + "\r\n" for row in rows]
    (folder / "resaved").mkdir()
    path = folder / "resaved" / f"{path.stem}.csv"
    path.write_bytes(re.sub(r"(?<=\d)\.(?=\d)", decimal_mark, "".join(lines)).encode("utf-8-sig"))
    return path


def raw(folder, samples):
    samples.tofile(folder / "a.dat")
    (folder / "a.dat.toml").write_text(
        f'n_channels = {samples.shape[1]}\ndtype = "int16"\nrate_hz = {RATE_HZ}'
    )
    return folder / "a.dat"


def dated_edf(path, samples, began_at, rate_hz=RATE_HZ, labels="AB"):
    """With the marker `tone` at 0.5 s."""
    ranges = {"physical_range": (-(2**15), 2**15 - 1), "physical_dimension": "uV"}
    columns = zip(samples.T.astype(float), labels, strict=True)
    edfio.Edf(
        [edfio.EdfSignal(column, rate_hz, label=label, **ranges) for column, label in columns],
        recording=edfio.Recording(startdate=began_at.date()),
        starttime=began_at.time(),
        annotations=[edfio.EdfAnnotation(0.5, None, "tone")],
    ).write(path)
    return path


def edf(folder, samples, file_class=edfio.Edf, signal_class=edfio.EdfSignal, limit=2**15):
    ranges = {"physical_range": (-limit, limit - 1), "physical_dimension": "uV"}
    signals = [signal_class(column.astype(float), RATE_HZ, **ranges) for column in samples.T]
    path = folder / f"a.{file_class.__name__.lower()}"
    record_s = 0.2 if len(samples) % RATE_HZ else 1
    tone = edfio.EdfAnnotation(1.5, None, "tone")
    file_class(signals, annotations=[tone], data_record_duration=record_s).write(path)
    return path


def bdf(folder, samples):
    return edf(folder, samples, edfio.Bdf, edfio.BdfSignal, 2**23)


def nwb(folder, samples, timestamps=None):
    with h5py.File(folder / "a.nwb", "w") as file:
        series = file.create_group("acquisition/LFP")
        series.attrs["neurodata_type"] = "ElectricalSeries"
        chunks = (min(len(samples), 8000), samples.shape[1])
        data = series.create_dataset("data", data=samples, chunks=chunks, compression=1)
        data.attrs.update(unit="volts", conversion=1e-6)
        if timestamps is None:
            series.create_dataset("starting_time", data=10.0).attrs["rate"] = float(RATE_HZ)
        else:
            series["timestamps"] = timestamps
    return folder / "a.nwb"


def recorded(folder, samples):
    with SignalWriter(folder / "signal", StreamInfo.unnamed(RATE_HZ, samples.shape[1])) as writer:
        writer.append(Chunk(samples, 0))
    return folder


def neuroscope(folder, samples):
    samples.tofile(folder / "a.lfp")
    (folder / "a.xml").write_text(
        f"<parameters><acquisitionSystem><nBits>16</nBits><nChannels>{samples.shape[1]}</nChannels>"
        "<samplingRate>20000</samplingRate><voltageRange>65.536</voltageRange><amplification>1000"
        f"</amplification></acquisitionSystem><fieldPotentials><lfpSamplingRate>{RATE_HZ}</lfpSamplingRate>"
        "</fieldPotentials></parameters>"
    )
    return folder / "a.lfp"


def spikeglx(folder, samples, trigger=0, first_sample=0, words=None, run="a"):
    path, n_channels = folder / f"{run}_g0_t{trigger}.nidq.bin", samples.shape[1]
    names = [f"XA{index}" for index in range(n_channels)]
    if words is not None:
        samples, names = np.column_stack([samples, words.astype(np.int16)]), [*names, "XD0"]
    samples.tofile(path)
    channels = "".join(f"({name};{index}:{index})" for index, name in enumerate(names))
    path.with_suffix(".meta").write_text(
        f"fileName=D:\\my data\\{path.name}\nnSavedChans={len(names)}\n"
        f"snsMnMaXaDw=0,0,{n_channels},{len(names) - n_channels}\n"
        f"niMNGain=1\nniMAGain=1\nniAiRangeMax=0.032768\nniSampRate={RATE_HZ}\ntypeThis=nidq\n"
        f"firstSample={first_sample}\n~snsChanMap=(0,0,0,{n_channels},0){channels}\n"
    )
    return path


def open_ephys(folder, samples, ticks=None, recording=1):
    root = folder / "Record Node 101" / "experiment1" / f"recording{recording}"
    stream = root / "continuous" / "Board-100.Rhythm Data"
    stream.mkdir(parents=True)
    samples.tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", np.arange(len(samples)) if ticks is None else ticks)
    channels = [{"channel_name": f"CH{n}", "bit_volts": 1.0, "units": "uV"} for n in range(samples.shape[1])]
    entry = {"folder_name": f"{stream.name}/", "sample_rate": RATE_HZ, "channels": channels}
    (root / "structure.oebin").write_text(json.dumps({"continuous": [entry], "events": []}))
    return folder


def open_ephys_legacy(folder, samples, suffix=""):
    fields = [
        ("tick", "<i8"),
        ("n", "<u2"),
        ("recording", "<u2"),
        ("samples", ">i2", 1024),
        ("end", "u1", 10),
    ]
    for number, column in enumerate(samples.T, 1):
        records = np.zeros(len(column) // 1024, fields)
        records["tick"], records["n"] = 5000 + np.arange(len(records)) * 1024, 1024
        records["samples"], records["end"] = column.reshape(-1, 1024), [*range(9), 255]
        header = f"header.channel = 'CH{number}';\nheader.sampleRate = {RATE_HZ};\nheader.bitVolts = 1;\n"
        (folder / f"100_CH{number}{suffix}.continuous").write_bytes(
            header.encode().ljust(1024) + records.tobytes()
        )
    return folder


def neuralynx(folder, samples, suffix="", start_us=10**15, stated_hz=RATE_HZ, more_header=""):
    fields = [("time", "<u8"), ("channel", "<u4"), ("rate", "<u4"), ("n", "<u4"), ("samples", "<i2", 512)]
    for number, column in enumerate(samples.T, 1):
        records = np.zeros(len(column) // 512, fields)
        records["time"], records["n"] = start_us + np.arange(len(records)) * 512 * 10**6 // RATE_HZ, 512
        records["samples"] = column.reshape(-1, 512)
        header = (
            f"########\r\n-AcqEntName CSC{number}\r\n\t-SamplingFrequency {stated_hz}\r\n-ADBitVolts 1e-6\r\n"
        )
        padded = (header + more_header).encode("latin-1").ljust(16384, b"\0")
        (folder / f"CSC{number}{suffix}.ncs").write_bytes(padded + records.tobytes())
    return folder


def intan_header(n_channels, chip="rhd", digital_lines=()):
    def section(fields, **values):
        return b"".join(
            struct.pack("<I", 2 * len(values.get(name, ""))) + values.get(name, "").encode("utf-16-le")
            if kind == "QString"
            else np.array(values.get(name, 0), kind).tobytes()
            for name, kind in fields
        )

    parts = ["_base", "_part1", "_v11", "_v13", "_v20", "_final"] if chip == "rhd" else [""]
    fields = [field for part in parts for field in getattr(intanrawio, f"{chip}_global_header{part}")]
    magic = {"rhd": 0xC6912702, "rhs": 0xD69127AC}[chip]
    group, channel = (getattr(intanrawio, f"{chip}_signal_{kind}_header") for kind in ("group", "channel"))
    header = section(fields, magic_number=magic, major_version=2, sampling_rate=RATE_HZ, nb_signal_group=1)
    header += section(group, signal_group_enabled=1, channel_num=n_channels + len(digital_lines))
    for index in range(n_channels):
        names = {"native_channel_name": f"A-{index:03}", "custom_channel_name": f"site{index}"}
        header += section(channel, channel_enabled=1, **names)
    for line in digital_lines:
        names = dict.fromkeys(["native_channel_name", "custom_channel_name"], f"DIGITAL-IN-{line:02}")
        header += section(channel, channel_enabled=1, signal_type=4, native_order=line - 1, **names)
    return header


def intan(folder, samples, name="a.rhd", first_tick=0, words=None):
    """With `words`, the digital inputs 1 and 3 are saved too."""
    header = intan_header(samples.shape[1], digital_lines=() if words is None else (1, 3))
    if words is not None:
        samples = np.column_stack([samples, words - 32768])
    fields = [("ticks", "<i4", 128), ("samples", "<u2", (samples.shape[1], 128))]
    blocks = np.zeros(len(samples) // 128, fields)
    blocks["ticks"] = (first_tick + np.arange(len(samples))).astype("<i4").reshape(-1, 128)
    blocks["samples"] = (samples.astype(np.int32) + 32768).reshape(len(blocks), 128, -1).swapaxes(1, 2)
    (folder / name).write_bytes(header + blocks.tobytes())
    return folder / name


def intan_rhs(folder, samples):
    """Each block has a stimulation word for every sample, after the samples."""
    n_channels = samples.shape[1]
    doubled = intan(folder, np.hstack([samples, samples]), "a.rhs").read_bytes()
    blocks = doubled[len(intan_header(2 * n_channels)) :]
    (folder / "a.rhs").write_bytes(intan_header(n_channels, "rhs") + blocks)
    return folder / "a.rhs"


def intan_by_signal(folder, samples):
    (folder / "info.rhd").write_bytes(intan_header(samples.shape[1]))
    np.arange(len(samples), dtype="<i4").tofile(folder / "time.dat")
    samples.tofile(folder / "amplifier.dat")
    return folder


def intan_by_channel(folder, samples):
    (intan_by_signal(folder, samples) / "amplifier.dat").unlink()
    for index, column in enumerate(samples.T):
        column.tofile(folder / f"amp-A-{index:03}.dat")
    return folder


def spike2(folder, samples, rates_hz=None, pause=(0, 0)):
    """`samples` may be a list of vectors. `pause` is when it begins and how long it lasts, in seconds."""
    columns = samples if rates_hz else list(samples.T)
    header = packed(spike2rawio.headerDescription, system_id=6, us_per_time=10, dtime_base=1e-6, channels=32)
    headers, blocks, place = [], [], 512 + 140 * 32
    for index, (column, rate_hz) in enumerate(
        zip(columns, rates_hz or [RATE_HZ] * len(columns), strict=True)
    ):
        ticks, starts = 100_000 // rate_hz, range(0, len(column), 2 * rate_hz)
        fields = [*spike2rawio.channelHeaderDesciption1, ("scale", "f4"), ("offset", "f4"), ("unit", "S6")]
        values = {
            "title": f"\2c{index % 10}",
            "kind": 1,
            "scale": 6553.6,
            "unit": "\2uV",
            "l_chan_dvd": ticks,
        }
        headers.append(packed(fields, firstblock=place, blocks=len(starts), **values).ljust(140, b"\0"))
        for start in starts:
            piece = column[start : start + starts.step]
            place += 20 + piece.nbytes
            tick = start * ticks + 100_000 * pause[1] * (start >= pause[0] * rate_hz)
            after, end = -1 if start == starts[-1] else place, tick + (len(piece) - 1) * ticks
            blocks += [struct.pack("<iiiihh", -1, after, tick, end, index, len(piece)), piece.tobytes()]
    (folder / "a.smr").write_bytes(
        header.ljust(512, b"\0") + b"".join(headers).ljust(140 * 32, b"\0") + b"".join(blocks)
    )
    return folder / "a.smr"


def plexon(folder, samples, pause=(0, 0)):
    n_channels = samples.shape[1]
    sizes = {"NumDSPChannels": 1, "NumEventChannels": 1, "NumSlowChannels": n_channels}
    scale = {"BitsPerSlowSample": 16, "BitsPerSpikeSample": 16, "SlowMaxMagnitudeMV": 32768}
    date = {"Year": 2020, "Month": 1, "Day": 1}
    pieces = [
        packed(
            plexonrawio.GlobalHeader,
            MagicNumber=0x58454C50,
            Version=106,
            ADFrequency=40_000,
            **sizes,
            **scale,
            **date,
        ),
        packed(plexonrawio.DspChannelHeader, Name="SPK01", Channel=1),
        packed(plexonrawio.EventChannelHeader, Name="lever", Channel=1),
    ]
    for index in range(n_channels):
        channel = {"Name": f"FP{index + 1:02}", "Channel": index, "ADFreq": RATE_HZ}
        pieces.append(packed(plexonrawio.SlowChannelHeader, Gain=1, PreampGain=1000, **channel))
    pieces.append(struct.pack("<HHIHHHH", 4, 0, 60_000, 1, 0, 0, 0))
    for start in range(0, len(samples), 200):
        tick = 40 * start + 40_000 * pause[1] * (start >= pause[0] * RATE_HZ)
        for index, piece in enumerate(samples[start : start + 200].T):
            pieces += [struct.pack("<HHIHHHH", 5, 0, tick, index, 0, 1, len(piece)), piece.tobytes()]
    (folder / "a.plx").write_bytes(b"".join(pieces))
    return folder / "a.plx"


def tdt(folder, samples, rate_hz=RATE_HZ, other=None):
    """LFP1 is in the .tev file. `other` goes into .sev files as Wav1, with a strobe at 1.5 s."""
    start_s, per_entry = 1_700_000_000, 256
    volts = np.float32(samples * 1e-6)
    pieces = volts.reshape(-1, per_entry, volts.shape[1]).swapaxes(1, 2)
    (folder / "Tank_a.tev").write_bytes(pieces.tobytes())
    entries = []
    for place, (number, channel) in enumerate(np.ndindex(pieces.shape[:2])):
        time_s = start_s + number * per_entry / rate_hz
        entries.append((266, 0x8101, "LFP1", channel + 1, 0, time_s, 1024 * place, 0, rate_hz))
        if other is not None and channel == 0:
            entries.append((266, 0x8111, "Wav1", 1, 0, time_s, 0, 0, rate_hz))
    if other is not None:
        entries.append((10, 0x101, "PC0_", 0, 0, start_s + 1.5, np.float64(7).view("i8"), 4, 0))
        for suffix, half in zip(["", "-1h"], np.split(np.float32(other * 1e-6), 2), strict=True):
            (folder / f"Tank_a_Wav1_Ch1{suffix}.sev").write_bytes(bytes(40) + half.tobytes())
    marks = [(10, 0, "", 0, 0, 0, 0, 0, 0), (10, 0x8801, "\1", 0, 0, start_s, 0, 0, 0)]
    np.array(marks + entries, "<i4,<i4,S4,<u2,<u2,<f8,<i8,<i4,<f4").tofile(folder / "Tank_a.tsq")
    return folder / "Tank_a.tsq"


def axona(folder, samples, trial="a", start="13:15:49"):
    """The first channel comes from amplifier 4, whose gain is twice that of the others."""
    began = f"trial_date Friday, 19 Sep 2014\r\ntrial_time {start}\r\n"
    gains = "".join(f"gain_ch_{index} {2000 if index == 3 else 1000}\r\n" for index in range(8))
    sources = "".join(f"EEG_ch_{number + 1} {number + 4}\r\n" for number in range(samples.shape[1]))
    (folder / f"{trial}.set").write_bytes(f"{began}ADC_fullscale_mv 32768\r\n{gains}{sources}".encode())
    for number, column in enumerate(samples.T, 1):
        header = f"{began}sample_rate {RATE_HZ} hz\r\nbytes_per_sample 2\r\nnum_EGF_samples {len(column)}\r\n"
        stored = column * np.int16(2 if number == 1 else 1)
        (folder / f"{trial}.egf{number if number > 1 else ''}").write_bytes(
            f"{header}data_start".encode() + stored.tobytes() + b"\r\ndata_end\r\n"
        )
    return folder / f"{trial}.set"


def xdf(folder, samples):
    return save_xdf(folder / "a.xdf", [("LFP", RATE_HZ, samples, 50 + np.arange(len(samples)) / RATE_HZ, 0)])


def save_xdf(path, streams, first_type="EEG"):
    """Each stream is a name, a rate, samples or strings, their times, and the offset of their clock."""

    def chunk(tag, number, body):
        return struct.pack("<BIHI", 4, len(body) + 6, tag, number) + body

    pieces = [b"XDF:"]
    for number, (name, rate_hz, values, times, offset_s) in enumerate(streams, 1):
        is_text = isinstance(values, list)
        kind, width = ("string", 1) if is_text else ("float32", values.shape[1])
        channels = "".join(
            f"<channel><label>{name}{n}</label><unit>microvolts</unit>"
            f"<type>{'EEG' if n else first_type}</type></channel>"
            for n in range(width)
        )
        info = (
            f"<info><name>{name}</name><type>{name}</type><channel_count>{width}</channel_count><nominal_srate>"
            f"{rate_hz}</nominal_srate><channel_format>{kind}</channel_format><desc><channels>{channels}"
            "</channels></desc></info>"
        )
        pieces.append(chunk(2, number, info.encode()))
        pieces += [
            chunk(4, number, struct.pack("<dd", at - offset_s, offset_s)) for at in (times[0], times[-1] + 1)
        ]
        for start in range(0, len(values), 500):
            rows, stamps = values[start : start + 500], np.array(times[start : start + 500]) - offset_s
            if is_text:
                body = b"".join(
                    struct.pack("<BdBB", 8, at, 1, len(row)) + row.encode()
                    for row, at in zip(rows, stamps, strict=True)
                )
            else:
                records = np.zeros(
                    len(rows), [("has_time", "u1"), ("time", "<f8"), ("values", "<f4", (width,))]
                )
                records["has_time"], records["time"], records["values"] = 8, stamps, rows
                body = records.tobytes()
            pieces.append(chunk(3, number, struct.pack("<BI", 4, len(rows)) + body))
    path.write_bytes(b"".join(pieces))
    return path


# Each writer, and the microvolts in one count. All of them take a multiple of 25,600 samples.
EVERY_FORMAT = {
    **dict.fromkeys([npy, npy_by_channel, npz, npz_compressed, matlab_v5, matlab_v73, csv, raw, edf, bdf], 1),
    **dict.fromkeys([nwb, xdf, recorded, neuroscope, spikeglx, open_ephys, open_ephys_legacy], 1),
    **dict.fromkeys([neuralynx, spike2, plexon, matlab_v5_struct, wav, tdt, axona], 1),
    **dict.fromkeys([intan, intan_rhs, intan_by_signal, intan_by_channel], 0.195),
}
