"""Opens recordings. To add a format, write a module with a `load` function and list it in `FORMATS`.

Read `request` and `contents` first: they are what a reader is asked and what it answers. `assembled` makes
a `Recording` of that, and `consecutive` joins several files. `neuroscope` is the plainest reader. The rest
are readers, named after their formats, and their helpers: `arrays` for samples on disk, `gaps` and `stamps`
for clocks, `digital_inputs` for TTL lines, and `naming`, `columns` and `variables` for home-made files.
"""

from dataclasses import dataclass
from importlib import import_module
from math import inf
from os import PathLike
from pathlib import Path

from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.assembled import AssembledRecording, refusing_damage
from rtcfc_streams.readers.consecutive import join_files
from rtcfc_streams.readers.contents import NoSignal, SeparateRecordings
from rtcfc_streams.readers.request import Request, files_in, is_named
from rtcfc_streams.recording import Recording
from rtcfc_streams.rigs.address import is_address


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    """Has `load(request: Request) -> Contents`, and is imported only when it is needed."""
    files: str
    """Patterns for the names of its files, in lower case, with spaces between them."""
    beside: str = ""
    """If given, one of these paths must exist beside the file."""
    in_folder: str = ""
    """Patterns for the files by which its folders are known. Without any, `load` is only given files."""
    begins_with: bytes = b""
    """The first bytes of its files, where another format has the same names."""


_ANY_DEPTH = " ".join("*/" * depth + "{0}" for depth in range(5))

# The first that fits is taken.
FORMATS = (
    Format("raw binary", "raw_binary", "*", beside="{name}.toml"),
    Format(
        "a recorded run",
        "recorded",
        "run.json signal.json samples.f32 timing.jsonl",
        beside="run.json signal.json",
        in_folder="run.json signal.json signal/signal.json",
    ),
    Format("MATLAB", "matlab", "*.mat"),
    Format("Axona", "axona", "*.set *.eeg *.eeg[0-9]* *.egf *.egf[0-9]*", begins_with=b"trial_date"),
    Format("EEGLAB", "matlab", "*.set"),
    Format("NumPy", "numpy_files", "*.npy *.npz"),
    Format("EDF", "edf", "*.edf *.bdf"),
    Format("NWB", "nwb", "*.nwb"),
    Format("XDF", "xdf", "*.xdf *.xdfz *.xdf.gz"),
    Format("Spike2", "spike2", "*.smr *.smrx"),
    Format("Plexon", "plexon", "*.plx *.pl2"),
    Format("WAV", "wav", "*.wav"),
    Format("Blackrock", "neo_adapter", "*.ns[1-6]"),
    Format("Axon", "neo_adapter", "*.abf"),
    Format("BrainVision", "neo_adapter", "*.vhdr *.vmrk *.eeg *.dat", beside="{stem}.vhdr"),
    Format("TDT", "tdt", "*.tsq *.tev *.tbk"),
    Format("Axona", "neo_adapter", "*.bin", beside="{stem}.set"),
    Format(
        "a format of neo's", "neo_adapter", "*.trc *.nex *.rec *.edr *.wcp *.axg[dx] *.mpx *.xdat *.brw *.nix"
    ),
    Format("CSV", "delimited", "*.csv *.tsv *.txt"),
    Format("Neuralynx", "neuralynx", "*.ncs", in_folder="*.ncs"),
    Format(
        "Open Ephys legacy",
        "open_ephys_legacy",
        "*.continuous *.openephys",
        in_folder="*.continuous record?node*/*.continuous",
    ),
    Format("Open Ephys binary", "open_ephys", "*.oebin", in_folder=_ANY_DEPTH.format("structure.oebin")),
    Format("Open Ephys binary", "open_ephys", "continuous.dat", beside="../../structure.oebin"),
    Format("SpikeGLX", "spikeglx", "*.meta *.bin", beside="{stem}.meta", in_folder="*.meta */*.meta"),
    Format("Neuroscope", "neuroscope", "*.lfp *.eeg"),
    Format("Neuroscope", "neuroscope", "*.dat", beside="{stem}.xml"),
    Format("Neuroscope", "neuroscope", "*.xml", beside="{stem}.lfp {stem}.eeg {stem}.dat"),
    Format("Intan", "intan", "*.rhd *.rhs", in_folder="*.rhd *.rhs"),
    Format("Intan", "intan", "amplifier.dat amp-*.dat time.dat", beside="info.rhd info.rhs"),
    Format("raw binary", "raw_binary", "*.dat *.bin *.raw *.i16 *.f32"),
)
_RIG_MODULES = ["edf", "nwb", "xdf", "spike2", "plexon", "tdt", "axona", "neo_adapter"]


def open_recording(
    path: str | PathLike[str], rate_hz: float | None = None, stream: str | None = None
) -> Recording:
    """Open a file or a folder. `rate_hz` overrides the file's rate, and `stream` picks one of several."""
    path = Path(path).expanduser()
    if rate_hz is not None and not 0 < rate_hz < inf:
        raise InputError(f"A sampling rate of {rate_hz:g} Hz cannot be. Give --rate a positive number.")
    stream = None if is_address(stream) else stream  # A live configuration can be rehearsed on a file.
    with refusing_damage(path, "a recording"):
        format_, paths = _find_in_folder(path) if path.is_dir() else _find_file(path)
    reader = import_module(f"{__name__}.{format_.module}")

    def open_file(file: Path) -> AssembledRecording:
        request = Request(file, rate_hz, stream)
        with refusing_damage(file, format_.name):
            if file.is_file() and file.stat().st_size == 0:
                raise NoSignal(f"{file} is empty. Copy the recording again.")
            return AssembledRecording(reader.load(request), request)

    if len(paths) > 1:
        return join_files(path, paths, open_file)
    try:
        return open_file(paths[0])
    except SeparateRecordings as separate:
        return join_files(path, separate.paths, open_file)


def _find_file(path: Path) -> tuple[Format, list[Path]]:
    if path.suffix == ".toml" and path.with_suffix("").is_file():
        path = path.with_suffix("")
    if path.suffix.lower() == ".fdt" and path.with_suffix(".set").is_file():
        path = path.with_suffix(".set")
    if not path.is_file():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Copy the recording again.")
    if format_ := _format_of(path):
        return format_, [path]
    names = ", ".join(dict.fromkeys(format_.name for format_ in FORMATS[2:]))
    raise InputError(
        f"The name of {path} belongs to no format that can be read ({names}). Give the recording's main "
        f"file or its folder. If this is raw binary, state its layout in {path.name}.toml beside it."
    )


def _format_of(file: Path) -> Format | None:
    for format_ in FORMATS:
        if not is_named(file, format_.files):
            continue
        companions = [each.format(name=file.name, stem=file.stem) for each in format_.beside.split()]
        if companions and not any((file.parent / name).is_file() for name in companions):
            continue
        if _begins_with(file, format_.begins_with):
            return format_
    return None


def _begins_with(file: Path, first_bytes: bytes) -> bool:
    if not first_bytes:
        return True
    with file.open("rb") as opened:
        return opened.read(len(first_bytes)) == first_bytes


def _find_in_folder(folder: Path) -> tuple[Format, list[Path]]:
    """The folder itself if a rig lays its recordings out so, or else the main files in it."""
    rigs = {format_: found[0] for format_ in FORMATS if (found := files_in(folder, format_.in_folder))}
    if len(rigs) == 1:
        return next(iter(rigs)), [folder]
    formats = {file: format_ for file in files_in(folder, "*") if (format_ := _format_of(file))}
    files = list(rigs.values()) or _main_files(formats)
    if not files:
        raise InputError(f"The folder {folder} holds no recording. Give a recording's own file or folder.")
    if rigs or len({(formats[file], file.suffix.lower()) for file in files}) > 1:
        choices = "".join(f"\n  {file}" for file in files[:20])
        raise InputError(
            f"The folder {folder} holds recordings of several formats. Give the path of one:{choices}"
        )
    return formats[files[0]], files


def _main_files(formats: dict[Path, Format]) -> list[Path]:
    """A rig's own files count before the exports, sound tracks and notes that lie beside them."""
    files = list(formats)
    for modules in ["neuroscope"], _RIG_MODULES:
        files = [file for file in files if formats[file].module in modules] or files
    files = [file for file in files if formats[file].module != "wav"] or files
    if headers := [file for file in files if is_named(file, "*.xml *.vhdr *.tsq")]:
        return headers
    # A .set file stands for the files that share its name, and failing that, so does Axona's first channel.
    for patterns in "*.set", "*.egf", "*.eeg":
        stems = {file.stem for file in files if is_named(file, patterns)}
        files = [file for file in files if is_named(file, patterns) or file.stem not in stems]
    return files
