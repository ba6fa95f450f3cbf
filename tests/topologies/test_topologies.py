import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flockopt_topologies import graphs, recorded
from flockopt_topologies.basics import TopologyError, both_ways, canonical
from flockopt_topologies.connectivity import components, mixing, smallest_window
from flockopt_topologies.draws import Purpose, normal, streams, uniform
from flockopt_topologies.faults import QUALITY_KEYS, Faults, Loss, Quality
from flockopt_topologies.network import RULES, AgentLinks, Network, from_matrices
from flockopt_topologies.schedules import Random, Schedule, random_matchings


@st.composite
def networks(draw):
    """A network, and the window that it promises."""
    count, seed = draw(st.integers(6, 14)), draw(st.integers(0, 1000))
    edges = graphs.base_graph(draw(st.sampled_from(graphs.NAMES)), count, seed)
    window = draw(st.integers(1, 6))
    match draw(st.sampled_from(["static", "periodic", "random", "matching", "trace", "moving"])):
        case "static":
            schedule, window = Schedule(edges), 1
        case "periodic":
            schedule = recorded.from_phases([edges[phase::window] for phase in range(window)])
        case "random":
            schedule = Random(edges, draw(st.floats(0, 1)), window, seed)
        case "matching":
            schedule = random_matchings(edges, None, seed)
            window = schedule.window
        case "trace":
            times = np.arange(len(edges)) % window * 0.1
            schedule = recorded.from_contacts(
                [(t, t, i, j) for t, (i, j) in zip(times, edges, strict=True)], 0.1
            )
        case "moving":
            schedule = recorded.from_motion(count, 0.5, 0.2, window, seed)
    return Network(count, schedule, draw(st.sampled_from(RULES))), window


@given(networks(), st.integers(0, 10_000))
def test_weights_are_doubly_stochastic_and_only_on_links_that_are_up(drawn, k):
    network, _ = drawn
    matrix = network.matrix(k)
    assert np.allclose(matrix.sum(axis=0), 1) and np.allclose(matrix.sum(axis=1), 1)
    assert (matrix >= 0).all() and (np.diag(matrix) > 0).all()
    up = network.edges[network.schedule.up(k, k + 1)[0]]
    assert np.array_equal(np.argwhere(np.triu(matrix, 1) > 0), up)


@given(networks(), st.integers(0, 10_000))
def test_every_link_is_up_in_every_window(drawn, start):
    network, window = drawn
    up = network.schedule.up(start, start + 60 + window)
    assert all(up[k : k + window].any(axis=0).all() for k in range(60))
    assert smallest_window(network, 200) <= window


@given(networks(), st.lists(st.integers(0, 3000), min_size=1, max_size=5))
def test_an_agent_finds_its_weights_from_its_neighbourhood_in_any_order_of_rounds(drawn, rounds):
    network, _ = drawn
    links = AgentLinks(Network.from_plain(network.around([2]).to_plain()), 2)
    everything = network.arc_weights(0, 3001)
    for k in rounds:
        inward = {
            i: w for (i, j), w in zip(network.arcs.tolist(), everything[k], strict=True) if j == 2 and w
        }
        assert links.at(k) == {peer: (weight, weight) for peer, weight in inward.items()}


def test_matchings_give_each_agent_one_link_at_most_and_vary():
    schedule = random_matchings(graphs.base_graph("complete", 7), None, 3)
    rounds = schedule.up(0, 200)
    assert all(np.bincount(schedule.edges[up].ravel()).max() == 1 for up in rounds)
    assert len({up.tobytes() for up in rounds}) > 50


def test_metropolis_weights_and_mixing_rate_of_a_line():
    network = Network(3, Schedule(graphs.base_graph("line", 3)))
    assert np.allclose(network.matrix(0), np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3)
    assert mixing(network).rate == pytest.approx(2 / 3)


def test_the_mixing_rate_of_a_large_network_is_estimated_closely():
    network = Network(400, Schedule(graphs.base_graph("regular", 400)))
    assert mixing(network).rate == pytest.approx(np.linalg.eigvalsh(network.matrix(0))[-2], abs=2e-3)


def test_a_periodic_window_counts_the_gap_across_periods():
    phases = [[(0, 1)], [(0, 1), (1, 2)], [(1, 2)], [(1, 2)], [(1, 2)]]
    assert smallest_window(Network(3, recorded.from_phases(phases)), 1) == 4


def test_components_are_listed_largest_first():
    assert components(range(5), canonical([(4, 1), (2, 4)])) == [[1, 2, 4], [0], [3]]


def test_a_matrix_whose_row_does_not_sum_to_one_is_refused():
    with pytest.raises(TopologyError, match=r"row 2 sums to 0\.9"):
        from_matrices(np.array([[[0.5, 0.5], [0.4, 0.5]]]))


def test_draws_follow_the_documented_formula():
    def scramble(word):
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        return word ^ word >> 31

    def then(word, number):
        return scramble((word + number * 0x9E3779B97F4A7C15) % 2**64)

    expected = (then(then(then(7, 1), 3 * 2**32 + 5), 11) >> 11) / 2**53
    assert uniform(streams(7, Purpose.SCHEDULE, np.array([[3, 5]])), 11)[0] == expected


ARCS = both_ways(graphs.base_graph("ring", 50))


def quality(**faults):
    return Quality(**{key: np.full(len(ARCS), float(faults.get(key, 0))) for key in QUALITY_KEYS})


@pytest.mark.parametrize(("burst", "mean_burst"), [(0, 1 / 0.7), (10, 10)])
def test_loss_has_its_mean_and_its_burst_length(burst, mean_burst):
    loss = Loss(ARCS, quality(loss=0.3, burst=burst), seed=1)
    lost = np.array([loss.lost(k, k) for k in range(3000)])
    assert lost.mean() == pytest.approx(0.3, abs=0.015)
    assert lost.sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(mean_burst, rel=0.05)
    assert abs(np.corrcoef(lost[:, :50].ravel(), lost[:, 50:].ravel())[0, 1]) < 0.03
    assert np.array_equal(Loss(ARCS, quality(loss=0.3, burst=burst), seed=1).lost(2500, 2500), lost[2500])


def test_delay_jitter_reordering_duplication_and_noise_have_their_sizes():
    faults = Faults(ARCS, quality(delay_ms=10, jitter_ms=4, reorder=0.1, duplicate=0.2, noise=0.5), seed=0)
    travel = np.array([faults.travel_ms(n) for n in range(300)])
    assert travel.min() == pytest.approx(6, abs=0.1) and travel.max() == pytest.approx(34, abs=0.1)
    assert (travel > 14).mean() == pytest.approx(0.1, abs=0.01)
    assert np.mean([faults.duplicated(n) for n in range(300)]) == pytest.approx(0.2, abs=0.01)
    assert faults.noise(3, 500).std() == pytest.approx(0.5, rel=0.02)
    assert abs(normal(streams(0, Purpose.NOISE, ARCS), 0, 500).mean()) < 0.02
