"""All agents' mixing as one sparse product, with the ledger's corrections beside it."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from flockopt.algorithms.requests import Mix
from flockopt.arrays import Array, Indices, Mask
from flockopt.protocol.rules import Compensation
from flockopt_topologies.network import Network


class WeightMatrix:
    """A sparse matrix whose pattern is fixed, so that new weights cost one gather."""

    def __init__(self, network: Network) -> None:
        self._receivers = np.ascontiguousarray(network.arcs[:, 1])
        self._count = count = network.count
        rows, columns = (
            np.concatenate((ends, np.arange(count))) for ends in (self._receivers, network.arcs[:, 0])
        )
        self._order = np.lexsort((columns, rows))
        pointers = np.concatenate(([0], np.cumsum(np.bincount(rows, minlength=count))))
        pattern = (np.zeros(len(rows)), columns[self._order].astype(np.int32), pointers.astype(np.int32))
        self._matrix = sparse.csr_array(pattern, shape=(count, count))
        self._weights: Array | None = None

    def own_weight(self, weights: Array) -> Array:
        return np.asarray(1.0 - np.bincount(self._receivers, weights, self._count), np.float64)

    def use(self, weights: Array, own_of: Array | None = None) -> None:
        """Each agent keeps what the weights `own_of` leave, by default these."""
        if weights is not self._weights:
            own = self.own_weight(weights if own_of is None else own_of)
            np.concatenate((weights, own)).take(self._order, out=self._matrix.data)
            self._weights = weights

    def times(self, values: Array) -> Array:
        return np.asarray(self._matrix @ values)


class BatchMixer:
    """The same account as each agent's `Ledger`. Flows that both ends applied need no entry here."""

    def __init__(
        self, network: Network, conserved: Iterable[str], compensation: Compensation, resettable: Indices
    ) -> None:
        """Totals are kept only on the `resettable` arcs, those whose links will be given up."""
        self.matrix = WeightMatrix(network)
        self._senders, self._receivers = np.ascontiguousarray(network.arcs.T)
        self._count, self._conserved, self._compensation = network.count, set(conserved), compensation
        self._ledger = compensation == "ledger"
        self._resettable = resettable if self._ledger else resettable[:0]
        self._one_sided = np.full(len(self._senders), -1, np.int8)
        """The phase of the flow that an arc's receiver applied alone and still has to take back."""
        self._flows: dict[tuple[int, str], Array] = {}
        self._totals: dict[tuple[int, str], Array] = {}
        self._owed: dict[tuple[int, str], Array] = {}

    def mix(
        self, phase: int, arrays: Mix, weights: Array, used: Mask | None, noise: Array | None
    ) -> list[Array]:
        """`used` marks the arcs whose state its receiver uses; None means all that have weight."""
        applied = weights if used is None else weights * used
        self.matrix.use(applied, weights if self._compensation == "none" else None)
        rows = {name: array.reshape(self._count, -1) for name, array in arrays.items()}
        mixed = {name: self.matrix.times(values) for name, values in rows.items()}
        alone = None
        if self._ledger and used is not None:
            self._take_back(used, phase, mixed)
            alone = np.flatnonzero(used & ~np.roll(used, len(used) // 2))
            self._one_sided[alone] = phase
        column = 0
        for name, values in rows.items():
            key, error = (phase, name), None
            if noise is not None:
                error = noise[:, column : (column := column + values.shape[1])]
                mixed[name] += self._gathered(self._receivers, applied[:, None] * error)
            if alone is not None and len(alone):
                if key not in self._flows:
                    self._flows[key] = np.zeros((len(applied), values.shape[1]))
                self._flows[key][alone] = self._flow(alone, values, applied, error)
            if len(self._resettable) and name in self._conserved:
                self._totals[key] = self._totals.get(key, 0.0) + self._flow(
                    self._resettable, values, applied, error
                )
            if key in self._owed:
                mixed[name] -= self._owed.pop(key)
        return [mixed[name].reshape(array.shape) for name, array in arrays.items()]

    def reset(self, arcs: Indices) -> None:
        """These arcs' receivers give their links up, and take back all that was ever conserved on them."""
        self._one_sided[arcs] = -1
        rows = np.searchsorted(self._resettable, arcs)
        for key, totals in self._totals.items():
            self._owe(key, self._gathered(self._receivers[arcs], totals[rows]))
            totals[rows] = 0.0

    def forget_debts(self, agents: Mask) -> None:
        for owed in self._owed.values():
            owed[agents] = 0.0

    def forget_flows(self, agents: Mask) -> None:
        """These agents have begun the method again, and will take back nothing from before."""
        arcs = agents[self._receivers]
        self._one_sided[arcs] = -1
        for totals in self._totals.values():
            totals[arcs[self._resettable]] = 0.0
        self.forget_debts(agents)

    def _flow(self, arcs: Indices, values: Array, weights: Array, error: Array | None) -> Array:
        flow: Array = values.take(self._senders[arcs], axis=0)
        if error is not None:
            flow += error[arcs]
        flow -= values.take(self._receivers[arcs], axis=0)
        flow *= weights[arcs, None]
        return flow

    def _take_back(self, used: Mask, phase: int, mixed: dict[str, Array]) -> None:
        due = np.flatnonzero(used & (self._one_sided >= 0))
        phases = self._one_sided[due]
        self._one_sided[due] = -1
        for earlier in {key[0] for key in self._flows}:
            arcs = due[phases == earlier]
            collect = self._collector(self._receivers[arcs])
            for key in [key for key in self._flows if key[0] == earlier]:
                flows = self._flows[key].take(arcs, axis=0)
                if earlier == phase:
                    mixed[key[1]] -= collect @ flows
                else:
                    self._owe(key, collect @ flows)
                if key in self._totals:
                    kept = np.isin(arcs, self._resettable)
                    self._totals[key][np.searchsorted(self._resettable, arcs[kept])] -= flows[kept]

    def _owe(self, key: tuple[int, str], flows: Array) -> None:
        self._owed[key] = self._owed[key] + flows if key in self._owed else flows

    def _collector(self, agents: Indices) -> "sparse.csc_array[np.float64]":
        """The matrix that adds each row to its agent's."""
        pattern = (np.ones(len(agents)), agents.astype(np.int32), np.arange(len(agents) + 1, dtype=np.int32))
        return sparse.csc_array(pattern, shape=(self._count, len(agents)))

    def _gathered(self, agents: Indices, rows: Array) -> Array:
        return np.asarray(self._collector(agents) @ rows)
