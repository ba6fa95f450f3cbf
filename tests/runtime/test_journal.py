"""A node's journal on its way to the operator, without I/O."""

import random

import numpy as np
import pytest

from flockopt.algorithms.iteration import Sample
from flockopt.runtime import wire
from flockopt.runtime.messages import PART_BYTES, Entry
from flockopt.runtime.node.journal import KEPT_BYTES, Journal
from flockopt.runtime.node.reader import Reader
from flockopt.runtime.operator.journal_reader import JournalReader
from flockopt_broker import codec


def entry(k, size):
    return Entry(0, None, Sample(k, np.full((1, size), float(k)), None, np.zeros(1), np.zeros(1)))


class Line:
    """From a journal to an operator, losing a share of the batches."""

    def __init__(self, loss=0.0, seed=0):
        self.journal, self.reader, self.operator = (
            Journal(sample_every=1),
            Reader("boot", 0.0),
            JournalReader(),
        )
        self.rounds, self.gaps, self.bytes, self.now = [], 0, 0, 0.0
        self._loss, self._random = loss, random.Random(seed)

    def send(self, awake=True):
        """Returns whether there was anything to send."""
        self.now += 0.1
        batches = [wire.encode(batch) for batch in self.reader.batches(self.journal, self.now, 0)]
        self.bytes += sum(map(len, batches))
        assert all(len(batch) < 1.1 * PART_BYTES for batch in batches)
        for batch in map(wire.decode_report, batches if awake else ()):
            if self._random.random() >= self._loss and self.operator.follows(batch):
                self._read(batch)
        if awake:
            self.reader.confirm(self.operator.expected, self.now)
            self.reader.rewind(self.operator.expected)
            self.journal.received = self.operator.expected.number
        return bool(batches)

    def drain(self):
        while self.send() or self.send():
            pass

    def _read(self, batch):
        for payload in self.operator.read(batch):
            if payload is None:
                self.gaps += 1
            else:
                sample = codec.decode(payload, Entry).sample
                assert (sample.x == sample.round).all()
                self.rounds.append(sample.round)


@pytest.mark.parametrize("seed", range(5))
def test_entries_of_any_size_arrive_once_and_in_order_through_loss(seed):
    line, sizes = Line(loss=0.3, seed=seed), random.Random(seed)
    for k in range(100):
        line.journal.add(entry(k, sizes.choice([1, 300, 1990, 9000])))
        line.send()
    line.drain()
    assert line.rounds == list(range(100)) and not line.gaps


def test_a_sleeping_operator_is_sent_little_and_wakes_to_rounds_that_all_nodes_kept():
    lines = [Line(), Line()]
    for line, size, asleep_from in zip(lines, (5000, 3000), (20, 33), strict=True):
        for k in range(3001):
            line.journal.add(entry(k, size))
            if k == asleep_from:
                line.bytes = 0
            line.send(awake=k < asleep_from)
        assert line.bytes < 1_100_000
        line.bytes = 0
        line.drain()
        assert line.bytes < 1.3 * KEPT_BYTES and line.gaps and line.rounds[-1] == 3000
    assert set(range(0, 3000, 128)) <= set(lines[0].rounds) & set(lines[1].rounds)


def test_an_operator_that_keeps_up_loses_nothing_and_a_later_one_gets_the_last_megabytes():
    line = Line()
    for k in range(1000):
        line.journal.add(entry(k, 1500))
        line.send()
    assert line.rounds == list(range(1000))
    line.reader, line.operator, line.rounds = Reader("boot", line.now), JournalReader(), []
    line.drain()
    assert (
        line.rounds == list(range(line.rounds[0], 1000)) and 0.7 < len(line.rounds) * 12_000 / KEPT_BYTES <= 1
    )
