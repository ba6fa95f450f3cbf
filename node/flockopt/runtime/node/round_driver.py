"""Drives an agent through the rounds of one problem, and journals its samples."""

from collections.abc import Callable
from time import monotonic

from flockopt.algorithms.iteration import Iteration
from flockopt.problems.held_out import HeldOut
from flockopt.protocol.participant import Participant
from flockopt.runtime.messages import Entry, Job
from flockopt.runtime.node.channel import Channel
from flockopt.runtime.node.driver import Driver
from flockopt.runtime.node.entries import EntryWriter


class RoundDriver(Driver[Participant]):
    def __init__(
        self, job: Job, iteration: Iteration, incarnation: int, channel: Channel,
        record: Callable[[Entry], None], fail: Callable[[BaseException], None], held_out: HeldOut | None,
    ) -> None:  # fmt: skip
        participant = Participant(
            iteration, job.network, job.outages, job.rules,
            rounds=job.rounds, sample_every=job.sample_every, run=job.tag, incarnation=incarnation,
            tolerance=job.tolerance,
        )  # fmt: skip
        super().__init__(job, participant, channel, fail)
        self._record, self._entries = record, EntryWriter(participant, held_out)

    def _work(self) -> bool:
        return self.participant.step()

    def _beat(self, elapsed_s: float, online: bool) -> None:
        self._endpoint.beat(elapsed_s, online)
        self._worked(monotonic(), flush=True)

    def _worked(self, now: float, flush: bool = False) -> None:
        for entry in self._entries.take(now - self._began, flush):
            if entry.sample:
                self._ended = now
            self._record(entry)
