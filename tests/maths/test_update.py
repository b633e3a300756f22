import cvxpy
import mpmath
import numpy as np
import pytest

from bs_agent.maths.cell import Cell
from bs_agent.maths.update import BeamUpdate
from tests.support.rank_reduction import reduce_rank
from tests.support.textbook import LN2, gaussian, penalty_matrix, table_one


def updated(channels, own_count, prices, interference):
    cell = Cell(channels, np.arange(own_count), np.ones((*channels.shape[:-2], own_count)))
    silent = cell.transmit(np.zeros_like(cell.own_channels))
    return BeamUpdate(cell, prices).beams(interference, silent)


def one_user_problem(seed):
    """Seeds cover a singular penalty, a slack power limit and a user switched off."""
    random = np.random.default_rng(seed)
    channels = gaussian(random, random.integers(2, 7), random.integers(1, 6))
    prices = random.uniform(0.1, 1, len(channels)) * 10 ** random.uniform(-2, 1)
    return channels, prices, random.uniform(1, 3), penalty_matrix(channels, prices, without=0)


def bound(covariance, channel, penalty, interference):
    wanted = np.vdot(channel, covariance @ channel).real
    return np.log2(1 + wanted / interference) - np.trace(penalty @ covariance).real


def relaxed_optimum(channel, penalty, interference):
    w = cvxpy.Variable((len(channel),) * 2, hermitian=True)
    wanted = cvxpy.real(cvxpy.trace(np.outer(channel, channel.conj()) @ w))
    value = cvxpy.log1p(wanted / interference) / LN2 - cvxpy.real(cvxpy.trace(penalty @ w))
    problem = cvxpy.Problem(cvxpy.Maximize(value), [w >> 0, cvxpy.real(cvxpy.trace(w)) <= 1])
    return problem.solve(solver=cvxpy.CLARABEL), w.value


@pytest.mark.parametrize("seed", range(30))
def test_one_user_update_is_table_one(seed):
    channels, prices, interference, penalty = one_user_problem(seed)
    (beam,) = updated(channels, 1, prices, np.array([interference]))
    expected = table_one(channels[0], LN2 * penalty, interference)
    np.testing.assert_allclose(np.outer(beam, beam.conj()), expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12))
def test_one_user_update_is_the_relaxed_problems_optimum(seed):
    channels, prices, interference, penalty = one_user_problem(seed)
    (beam,) = updated(channels, 1, prices, np.array([interference]))
    optimum, _ = relaxed_optimum(channels[0], penalty, interference)
    ours = bound(np.outer(beam, beam.conj()), channels[0], penalty, interference)
    assert ours == pytest.approx(optimum, abs=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rank_reduction_turns_a_higher_rank_optimum_into_a_beam():
    # Two of four antennas reach nobody, so spare power may go anywhere among them.
    random = np.random.default_rng(0)
    channels = np.pad(gaussian(random, 4, 2), [(0, 0), (0, 2)])
    penalty = penalty_matrix(channels, np.full(4, 2.0), without=0)
    channel = 3 * channels[0]
    optimum, covariance = relaxed_optimum(channel, penalty, 1.0)
    assert optimum > 0.1
    assert np.linalg.matrix_rank(covariance, tol=1e-3) > 1

    beam = reduce_rank(covariance, channel, penalty)
    assert bound(np.outer(beam, beam.conj()), channel, penalty, 1.0) == pytest.approx(
        optimum, abs=1e-6
    )
    assert np.vdot(beam, beam).real == pytest.approx(np.trace(covariance).real, abs=1e-6)


@pytest.mark.parametrize("rank", range(6))
def test_rank_reduction_keeps_signal_penalty_and_power(rank):
    random = np.random.default_rng(rank)
    factor, channels = gaussian(random, 5, rank), gaussian(random, 3, 5)
    covariance, penalty = factor @ factor.conj().T, penalty_matrix(channels, np.ones(3), 0)
    beam = reduce_rank(covariance, channels[0], penalty)
    for matrix in (np.outer(channels[0], channels[0].conj()), penalty, np.eye(5)):
        assert np.vdot(beam, matrix @ beam) == pytest.approx(np.trace(matrix @ covariance))


@mpmath.workdps(70)
def update_in_seventy_digits(channels, own_count, prices, interference):
    """The plain form: one matrix for each user, and bisection on the multiplier."""
    h = [mpmath.matrix(row.tolist()) for row in channels]
    spectra = []
    for user in range(own_count):
        terms = (mpmath.mpf(prices[v]) * h[v] * h[v].H for v in range(len(h)) if v != user)
        values, vectors = mpmath.eighe(sum(terms, mpmath.zeros(len(h[0]))))
        spectra.append((values, vectors, vectors.H * h[user]))

    def beams_at(multiplier):
        for (values, _, z), noise in zip(spectra, interference, strict=True):
            x = mpmath.matrix([z[k] / (values[k] + multiplier) for k in range(len(z))]) / mpmath.ln2
            a = (z.H * x)[0].real
            yield x * mpmath.sqrt(max(a - noise, 0)) / a

    low, high = mpmath.mpf("1e-35"), mpmath.mpf(100)
    for _ in range(130):
        middle = mpmath.sqrt(low * high)
        too_loud = sum(mpmath.norm(beam) ** 2 for beam in beams_at(middle)) > 1
        low, high = (middle, high) if too_loud else (low, middle)
    return np.array(
        [list(s[1] * beam) for s, beam in zip(spectra, beams_at(high), strict=True)], complex
    )


@pytest.mark.parametrize("snr_db", [-200, -100, 0, 50, 100, 150, 200])
@pytest.mark.parametrize(("users", "own", "antennas"), [(6, 2, 3), (3, 2, 5), (4, 4, 2)])
def test_the_shared_decomposition_equals_the_plain_form(snr_db, users, own, antennas):
    random = np.random.default_rng(users)
    channels = gaussian(random, users, antennas) * 10 ** (
        snr_db / 20 - random.uniform(0, 2, (users, 1))
    )
    cell = Cell(channels, np.arange(own), np.ones(own))
    prices = random.uniform(size=users) * 10 ** (-max(snr_db, 0) * random.uniform(size=users) / 10)
    beams = gaussian(random, own, antennas) / 10
    for _ in range(8):  # Iterating drives the SINR up, which is where digits get lost.
        sent = cell.transmit(beams)
        interference = 1 + sent.leakage[:own]
        prices[:own] = cell.utility.prices(sent.wanted, interference)
        beams = BeamUpdate(cell, prices).beams(interference, sent)
    expected = update_in_seventy_digits(channels, own, prices, interference)
    np.testing.assert_allclose(beams, expected, atol=1e-8 * np.linalg.norm(expected))


def test_a_batch_gives_what_each_draw_gives_alone():
    random = np.random.default_rng(1)
    channels = gaussian(random, 40, 6, 3) * 10 ** random.uniform(-3, 5, (40, 1, 1))
    prices = random.uniform(size=(40, 6)) * (random.uniform(size=(40, 6)) > 0.4)
    interference = random.uniform(1, 5, (40, 2))
    alone = [updated(channels[i], 2, prices[i], interference[i]) for i in range(40)]
    np.testing.assert_allclose(updated(channels, 2, prices, interference), alone, atol=1e-10)
