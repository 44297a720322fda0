"""Pools one rule's pairs of blocks into real over sham, and withholds what cannot be trusted."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.config import Config
from rtcfc.config.rules import Phase, RuleSettings, arm_name
from rtcfc.engine.dsp.conditioner import Block, BlockVerdict
from rtcfc.engine.dsp.history import edge, index_at
from rtcfc.engine.effect.blank_cover import BlankCover, LengthenBlank
from rtcfc.engine.effect.block_meter import Blank, BlockMeter, BlockSums
from rtcfc.engine.effect.pooling import PairPool
from rtcfc.engine.effect.schedule import ArmBlock, BlockSchedule
from rtcfc.events import Event, Signal
from rtcfc.events.effect import Ratio, StimulusEffect
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.trigger.messages import Delivery

MAX_CHANNELS = 16
"""Of a larger probe, so many are spread along it. Each adds rows to the table every few seconds."""
_LEAST_BLOCK_SHARE = 0.25
"""A block of which less was measured is left out, with its partner."""
_MAX_SHARE_DIFFERENCE = 0.25
"""Between what was measured of the real and of the sham blocks. Beyond it, the blanks would be compared."""
_UNEQUAL_BLANKING = "real and sham blocks get such different numbers of stimuli that they cannot be compared"
_NOT_CHECKED = "there have been too few stimuli to check that the blank covers the artefact"
_TOO_LITTLE_SIGNAL = "blanks or artefacts have left too little of each block to measure"


@dataclass
class _Measured:
    """What is known of one block so far."""

    sums: list[BlockSums] | None = None
    shortest_blank_s: Floats | float = math.inf


class EffectEstimator:
    """Is told of each stimulus before the signal that holds it."""

    def __init__(
        self,
        rule: RuleSettings,
        schedule: BlockSchedule,
        channel: str,
        layout: Layout,
        config: Config,
        input_delay_s: float,
        lengthen_blank: LengthenBlank,
    ) -> None:
        """`channel` is the rule's own. `input_delay_s` is how far the decimator looks ahead."""
        self.is_rehearsal = False
        """Whether dry runs stand for real and sham stimuli."""
        self._rule, self._schedule = rule, schedule
        self._rate_hz = layout.rate_hz
        self._pairs = _pairs_to_measure(layout, rule.pair, channel)
        self._meter = meter = BlockMeter(layout, self._pairs, input_delay_s)
        self._cover = BlankCover(rule, config, meter, layout.rate_hz, lengthen_blank)
        self._pools = {
            phase: [PairPool(pair, meter.channels, len(rule.phases)) for pair in self._pairs]
            for phase in rule.phases
        }
        self._measured: defaultdict[ArmBlock, _Measured] = defaultdict(_Measured)
        self._measured_until = 0
        self._objections: dict[Phase, str] = {}
        """For each arm that has had a pair of blocks: why its last did not count, or ""."""
        self._last_ratios: dict[Phase, tuple[Ratio, ...]] = {}

    def note_stimulus(self, delivery: Delivery, time_s: float, blanks: Sequence[tuple[float, Bools]]) -> None:
        """A trigger of any rule, or the end of a hold. One that was not sent is left out like the others."""
        blank_s = np.zeros(len(self._meter.channels))
        for length_s, columns in blanks:
            blank_s = np.maximum(blank_s, np.where(columns[self._meter.columns], length_s, 0))
        self._meter.add_blank(Blank(time_s, blank_s))
        if delivery.trigger.rule != self._rule.name:
            return
        self._schedule.note(delivery)
        self._cover.blank_s = blank_s
        if delivery.outcome in ("sent", "sham") or (self.is_rehearsal and delivery.outcome == "dry_run"):
            self._cover.check.add_stimulus(time_s, is_real=not delivery.trigger.is_sham)
        if self._schedule.spans:
            measured = self._measured[self._schedule.spans[-1].block]
            measured.shortest_blank_s = np.minimum(measured.shortest_blank_s, blank_s)

    def observe(self, raw: Block, verdict: BlockVerdict, events: Sequence[Event]) -> list[Event]:
        """Take the next tenth of a second as it came, with all that was found in it."""
        self._cover.check.add_signal(raw.samples[:, self._meter.columns], raw.start)
        for event in events:
            if isinstance(event, Signal):
                self._meter.add_signal(event)
        second = index_at(max(self._meter.ready_until, 0), self._rate_hz, per_second=1)
        start, stop = (edge(each, self._rate_hz, per_second=1) for each in (second - 1, second))
        if stop <= self._measured_until:
            return []
        self._measured_until = stop
        found: list[Event] = []
        for block in self._measure(start, stop, verdict):
            if block.partner:
                found += self._conclude_pair(block.partner, block, raw.stop / self._rate_hz)
        return found

    def _measure(self, start: int, stop: int, verdict: BlockVerdict) -> Iterator[ArmBlock]:
        """Add these samples to their blocks, and give the blocks that are then complete."""
        spans = self._schedule.spans
        while spans:
            span = spans[0]
            span_start = round(span.settled_s * self._rate_hz)
            span_stop = round(span.stop_s * self._rate_hz)
            if sums := self._meter.measure(max(start, span_start), min(stop, span_stop), verdict):
                measured = self._measured[span.block]
                if measured.sums:
                    sums = [old + new for old, new in zip(measured.sums, sums, strict=True)]
                measured.sums = sums
            if span_stop > stop:
                return
            spans.popleft()
            if span.ends_block:
                yield span.block

    def _conclude_pair(self, first: ArmBlock, second: ArmBlock, now_s: float) -> list[Event]:
        blocks = (second, first) if first.is_sham else (first, second)
        real, sham = (self._measured.pop(block, _Measured()) for block in blocks)
        objections = [block.objection(is_rehearsal=self.is_rehearsal) for block in blocks]
        objection = objections[0] or objections[1]
        events: list[Event] = []
        if real.sums and sham.sums and not objection:
            blank_s = np.minimum(real.shortest_blank_s, sham.shortest_blank_s)
            least_samples = _LEAST_BLOCK_SHARE * self._rule.block_s * self._rate_hz
            for index, pool in enumerate(self._pools[first.phase_deg]):
                pool.add(real.sums[index], sham.sums[index], blank_s, least_samples)
            events += self._check_blank(now_s)

        # What the check has found may withdraw the estimates of the other arms too.
        self._objections[first.phase_deg] = objection
        for phase in self._objections:
            ratios = tuple(ratio for pool in self._pools[phase] for ratio in self._ratios(pool, phase))
            if ratios != self._last_ratios.get(phase):
                self._last_ratios[phase] = ratios
                phase_deg = None if phase == "random" else phase
                name = self._rule.name
                events.append(
                    StimulusEffect(now_s, name, arm_name(phase), phase_deg, ratios, self.is_rehearsal)
                )
        return events

    def _check_blank(self, now_s: float) -> list[Event]:
        events = self._cover.update(now_s)
        pools = [pool for of_arm in self._pools.values() for pool in of_arm]
        restarted = [name for pool in pools for name in pool.require_blank(self._cover.needed_s)]
        if restarted:
            events.append(self._cover.notice_of_restart(now_s, list(dict.fromkeys(restarted))))
        return events

    def _ratios(self, pool: PairPool, phase: Phase) -> Iterator[Ratio]:
        pair = pool.pair
        intervals = pool.intervals()
        for index, channel in enumerate(pair.channels):
            n_blocks = 2 * int(pool.n_pairs[index])
            withheld = self._why_withheld(pool, index, self._objections[phase])
            blank_s = float(self._cover.blank_s[pool.sources[0, index]])
            hidden_cycles = self._meter.hidden_s(pair, blank_s) * sum(pair.phase_hz) / 2
            shares = _rounded(pool.measured_shares[:, index].mean()), _rounded(max(0, 1 - hidden_cycles))
            for kind, interval in intervals.items():
                ratio, low, high = (None if withheld else _rounded(values[index]) for values in interval)
                reason = withheld or self._objections[phase]
                yield Ratio(channel, f"{kind}:{pair.name}", ratio, low, high, n_blocks, *shares, reason)

    def _why_withheld(self, pool: PairPool, index: int, block_objection: str) -> str:
        sources = pool.sources[:, index]
        for source in sources:
            if objection := self._cover.objections[source]:
                return str(objection)
        if not pool.n_pairs[index]:
            return block_objection or _TOO_LITTLE_SIGNAL
        if not self._cover.check.is_ready[sources].all():
            return block_objection or _NOT_CHECKED
        real_share, sham_share = pool.measured_shares[:, index]
        return _UNEQUAL_BLANKING if abs(real_share - sham_share) > _MAX_SHARE_DIFFERENCE else ""


def _rounded(value: float) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None


def _pairs_to_measure(layout: Layout, first_pair: str | None, first_channel: str) -> list[PairLayout]:
    """The layout's pairs on this animal's channels, with the rule's own pair and channel first."""
    own = [name for name in layout.depth_order or layout.neural if name not in layout.of_other_animals]
    places = np.linspace(0, len(own) - 1, min(len(own), MAX_CHANNELS)).round().astype(int)
    chosen = dict.fromkeys([first_channel, *(own[place] for place in places)])
    pairs = []
    for pair in sorted(layout.pairs, key=lambda pair: pair.name != first_pair):
        channels = tuple(name for name in chosen if name in pair.channels) or pair.channels[:MAX_CHANNELS]
        phase_channels = tuple(pair.phase_channels[pair.channels.index(name)] for name in channels)
        pairs.append(replace(pair, channels=channels, phase_channels=phase_channels))
    return pairs
