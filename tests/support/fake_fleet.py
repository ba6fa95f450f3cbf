"""A `FakeNetwork` with an operator that joins the agents' journals and judges the run, as a real one does."""

from flockopt.experiment.tuning import announce
from flockopt.results.metrics import Evaluator
from flockopt.results.recorder import Outputs, Recorder
from flockopt.runtime.node.entries import EntryWriter
from flockopt.runtime.operator.collector import Collector
from support.fake_network import FakeNetwork

REPORT_S = 0.2


class FakeFleet(FakeNetwork):
    """The operator has no reference optimum, and an agent's last reports die with it."""

    def __init__(self, *arguments, **keys):
        self._writers, self._unsent, self._died_at = {}, {}, {}
        super().__init__(*arguments, **keys)
        spec = announce(self.resolved, self.tuning, "fleet")
        self.recorder = Recorder(spec, Evaluator(spec, None, None), Outputs())
        self.collector, self.operator_present = Collector(self.recorder), True
        self.after(REPORT_S, self._report)

    def boot(self, index, incarnation):
        participant = super().boot(index, incarnation)
        self._writers[index], self._unsent[index] = EntryWriter(participant), []
        self._died_at.pop(index, None)
        return participant

    def kill(self, index):
        if self.agents.pop(index, None):
            self._died_at[index] = self.now

    def neighbours(self, index):
        edges = self.resolved.network.edges
        return sorted(set(edges[(edges == index).any(axis=1)].ravel().tolist()) - {index})

    def take_events(self, index):
        self._unsent[index] += self._writers[index].take(self.now)

    def result(self):
        self.operator_present = True
        self.run(lambda: self.collector.complete or len(self.collector.too_late | self._gone()) == self.count)
        return self.recorder.finish(None, self.collector.links_left()) if self.collector.complete else None

    @property
    def count(self):
        return len(self.resolved.ids)

    def _gone(self):
        limit = self.resolved.rules.gone_after_s + 1.5
        return {index for index, when in self._died_at.items() if self.now - when > limit}

    def _report(self):
        if self.operator_present and self.broker_up:
            for index in self.agents:
                entries, self._unsent[index] = self._unsent[index], []
                for entry in entries + self._writers[index].take(self.now, flush=True):
                    self.collector.add(entry)
            self.collector.advance(self._gone())
        self.after(REPORT_S, self._report)
