"""What the drivers of a live run's agents and of joined peers have in common."""

from collections.abc import Callable
from typing import Any

from flockopt.algorithms.iteration import Iteration
from flockopt.algorithms.steps import StepContext
from flockopt.live.participant import StepParticipant
from flockopt.live.stepper import Stepper
from flockopt.runtime.messages import Job
from flockopt.runtime.node.channel import Channel
from flockopt.runtime.node.driver import Driver


class StepDriver(Driver[StepParticipant]):
    def __init__(
        self, job: Job, iteration: Iteration, context: StepContext | None, incarnation: int,
        patience_s: float, channel: Channel, fail: Callable[[BaseException], None],
    ) -> None:  # fmt: skip
        assert job.live is not None and job.tolerance is not None
        participant = StepParticipant(
            Stepper(iteration, job.rounds, job.tolerance, context), job.network, job.outages, job.rules,
            job.live.ids, steps=job.live.steps, run=job.tag, incarnation=incarnation, patience_s=patience_s,
        )  # fmt: skip
        super().__init__(job, participant, channel, fail)
        self._ids = job.live.ids

    def _receive(self, peer: int, message: Any) -> None:
        super()._receive(peer, message)
        if self.participant.endpoint.has_news:
            self.wake()

    def _beat(self, elapsed_s: float, online: bool) -> None:
        self.participant.beat(elapsed_s, online)

    def _awaited(self) -> list[int]:
        return self.participant.awaited
