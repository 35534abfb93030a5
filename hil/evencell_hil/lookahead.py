"""Sends the firmware samples ahead, on the guess that it will change nothing.

The plant works out the next batch while the firmware takes this one. The firmware stops at the first sample
that has any effect, and the world is then taken back to that sample. So a run is the same as in lock step.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from evencell.errors import LinkError
from evencell_fw.bench import wire
from evencell_hil.checkpoint import Checkpoint
from evencell_hil.link import Link
from evencell_hil.recorder import Row
from evencell_hil.world import World

# A wrong guess wastes the plant's work, so batches and the gaps between checkpoints grow only as calm lasts.
_LEAST_CALM = 16
_CALM_PER_SAMPLE = 4
_MOST_SAMPLES_PER_CHECKPOINT = 200
_LEAST_ROOM = 2048  # characters in a frame; a board's are shorter, and its time is not in the link
_FRAME_BYTES = 16  # besides the readings
_LEAST_BATCH = 4  # where the trace has rows closer together, batches cost more than they save
_ROOM = struct.Struct(wire.ROOM_FORMAT)
_TAKEN = struct.Struct(wire.TAKEN_FORMAT)


@dataclass
class _Batch:
    checkpoint: Checkpoint
    checkpoint_us: int  # the first sample after it
    first_us: int
    readings: list[bytes]
    rows: list[Row]  # of the trace; all come before the first sample, and wait for the firmware's estimate


class Lookahead:
    def __init__(self, link: Link, world: World, read: Callable[[], bytes], room_bytes: int) -> None:
        self._link, self._world, self._read = link, world, read
        self._room_bytes = room_bytes
        self.period_us = 0
        self._calm = 0  # samples in a row that had no effect

    @classmethod
    def within(cls, room: bytes, link: Link, world: World, read: Callable[[], bytes]) -> Self | None:
        """For the firmware that gave this answer to HELLO, if it offers enough room."""
        characters = _ROOM.unpack_from(room)[0] if len(room) >= _ROOM.size else 0
        return (
            cls(link, world, read, characters * 3 // 4 - _FRAME_BYTES) if characters >= _LEAST_ROOM else None
        )

    def note(self, wait_us: int, had_effect: bool) -> None:
        """Learn from an answer."""
        self._calm = 0 if had_effect or wait_us != self.period_us else self._calm + 1
        self.period_us = wait_us

    @property
    def is_worthwhile(self) -> bool:
        world = self._world
        sparse = world.recording_period_us >= _LEAST_BATCH * self.period_us
        return self._calm >= _LEAST_CALM and sparse and world.is_settled

    def run(self, first_us: int, until_us: int, state: int, take: Callable[[int, bytes], None]) -> None:
        """Run the samples from first_us until one has an effect, but none from until_us on.

        `take` gets the time and the answer of each batch's last sample.
        """
        batch = self._prepare(first_us, until_us, None)
        while batch:
            batch = self._exchange(batch, until_us, state, take)

    def _exchange(
        self, batch: _Batch, until_us: int, state: int, take: Callable[[int, bytes], None]
    ) -> _Batch | None:
        link, count = self._link, len(batch.readings)
        following: _Batch | None = None

        def prepare_following() -> None:
            nonlocal following
            following = self._prepare(batch.first_us + count * self.period_us, until_us, batch)

        payload = struct.pack(wire.SAMPLES_FORMAT, self.period_us, state) + b"".join(batch.readings)
        notices: list[str] = []  # they wait until the world is at their time
        on_notice, link.on_notice = link.on_notice, notices.append
        try:
            answer = link.request(wire.SAMPLES, payload, prepare_following)
            taken, calm = _TAKEN.unpack_from(answer) if len(answer) >= _TAKEN.size else (0, False)
            if not 1 <= taken <= count:
                raise LinkError(f"the firmware's answer is malformed: it took {taken} of {count} samples")
        except BaseException:
            self._rewind(batch, 0)
            raise
        finally:
            link.on_notice = on_notice
        if not calm:
            self._rewind(batch, taken)
        for row in batch.rows:
            self._world.recorder.write(row)
        for notice in notices:
            on_notice(notice)
        self._calm = self._calm + taken - 1 if calm else 0  # take notes the last
        take(batch.first_us + (taken - 1) * self.period_us, answer[_TAKEN.size :])
        return following if calm else None

    def _prepare(self, first_us: int, until_us: int, previous: _Batch | None) -> _Batch | None:
        if first_us >= until_us:
            return None
        world, most = self._world, min(self._calm // _CALM_PER_SAMPLE, _MOST_SAMPLES_PER_CHECKPOINT)
        if previous and first_us < previous.checkpoint_us + most * self.period_us:
            batch = _Batch(previous.checkpoint, previous.checkpoint_us, first_us, [], [])
        else:
            batch = _Batch(world.checkpoint(), first_us, first_us, [], [])
        for time_us in range(first_us, until_us, self.period_us)[:most]:
            is_full = batch.readings and (len(batch.readings) + 1) * len(batch.readings[0]) > self._room_bytes
            if is_full or (batch.readings and world.records_before(time_us)):
                break
            world.advance_to(time_us, batch.rows)
            batch.readings.append(self._read())
        return batch

    def _rewind(self, batch: _Batch, taken: int) -> None:
        """Put the world where it was after so many of the batch's samples."""
        batch.checkpoint.restore()
        for time_us in range(batch.checkpoint_us, batch.first_us + taken * self.period_us, self.period_us):
            self._world.advance_to(time_us, held=[])
            self._read()
