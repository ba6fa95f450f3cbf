"""Whether a message could belong to this run at this time."""

from collections.abc import Sequence

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.protocol.link import UNKNOWN
from flockopt.protocol.link_rows import LinkRows
from flockopt.protocol.messages import Control, State
from flockopt.protocol.mixer import Mixer

HORIZON = 256 * PHASES
"""A state further ahead than this of both us and its sender's last heartbeat is refused."""


class Validator:
    def __init__(
        self, run: int, end: int, mixer: Mixer, rows: LinkRows, reopenings: Sequence[int], compressed: bool
    ) -> None:
        """`reopenings` are the exchanges in which scripted outages end: a neighbour may get there first."""
        self._run, self._end, self._mixer, self._reopenings = run, end, mixer, reopenings
        self._rows, self._compressed = rows, compressed
        self.all_phases_known = False

    def accepts(self, message: State | Control, latest: int) -> bool:
        """`latest` is the last exchange that we or the sender are known to have begun."""
        if message.run != self._run or message.at > self._end:
            return False
        if isinstance(message, Control):
            return message.incarnation != UNKNOWN and message.first <= self._end
        near = 0 <= message.at <= latest + HORIZON or any(
            0 <= message.at - at <= HORIZON for at in self._reopenings
        )
        if self._compressed and message.layout != ():
            # Its shapes show only when it is decoded, in its exchange.
            phase = message.at % PHASES
            known = phase in self._mixer.layouts or self._rows.sends_in(phase) or not self.all_phases_known
            return near and known and message.packed is not None
        return near and message.packed is None and self.fits(message)

    def fits(self, message: State) -> bool:
        """Whether a state has its exchange's names and shapes, as far as we know them yet."""
        phase, mixer = message.at % PHASES, self._mixer
        if message.values is None or (message.layout == () and not len(message.values)):
            return True
        if phase in mixer.layouts:
            return message.layout == mixer.layouts[phase] and len(message.values) == mixer.sizes[phase]
        return self._rows.fits(message) if self._rows.sends_in(phase) else not self.all_phases_known
