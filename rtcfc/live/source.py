"""Opens the live signal that a configuration names."""

import math
from functools import partial

from rtcfc.config import Config
from rtcfc.engine.planning import plan
from rtcfc_streams import StreamInfo
from rtcfc_streams.finding import open_stream
from rtcfc_streams.rigs.receiver import Needs
from rtcfc_streams.source import Source

LONGEST_BLOCK_FOR_PHASE_S = 0.015


def open_live(config: Config) -> Source:
    """An LSL stream, or a rig, which is asked only for the channels that some animal needs."""
    animals = list(config.by_animal().values())
    inputs = [name for each in animals for name in each.input_names]
    needs_every_sample = any(rule.needs_every_sample for each in animals for rule in each.rules)
    needs = Needs(
        partial(_needed_channels, animals, inputs),
        [*inputs, *(config.marker_streams or ())],
        LONGEST_BLOCK_FOR_PHASE_S if needs_every_sample else math.inf,
    )
    return open_stream(
        config.stream, needs, emg_stream=config.emg_stream, marker_streams=config.marker_streams
    )


def _needed_channels(animals: list[Config], inputs: list[str], info: StreamInfo) -> set[str]:
    named = {name.casefold() for name in inputs}
    analog_inputs = {name for name in info.channel_names if name.casefold() in named}
    return analog_inputs.union(*(plan(info, each)[0].needed_inputs for each in animals))
