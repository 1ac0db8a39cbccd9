import numpy as np
import pytest

from aaa_core.modal.tracking import follow_modes


def follow(frequency, damping=0.01, residue=1.0, seed=0, scatter=2e-4):
    """Track a (steps, modes) table with noise. NaN is an absent mode, and its track is -1."""
    rng, shape = np.random.default_rng(seed), frequency.shape
    omega = frequency * rng.normal(1, scatter, shape)
    zeta = damping * rng.normal(1, 0.02, shape)
    residue = np.reshape(residue, (1, *np.shape(residue), *[1] * (2 - np.ndim(residue))))
    residues = residue * rng.normal(1, 0.02, (*shape, 1)) + 0j
    step, mode = np.nonzero(np.isfinite(omega))
    order = np.lexsort((omega[step, mode], step))  # as a fit lists them
    at = step[order], mode[order]
    poles = omega[at] * (-zeta[at] + 1j * np.sqrt(1 - zeta[at] ** 2))
    tracks = np.full(shape, -1)
    tracks[at] = follow_modes(at[0], poles, residues[at], np.full((len(poles), 2), np.nan))
    return tracks


def each_mode_has_its_own(tracks):
    own = [set(column[column >= 0]) for column in tracks.T]
    return all(len(one) == 1 for one in own) and len(set.union(*own)) == len(own)


@pytest.mark.parametrize("steps", [12, 400])
def test_modes_that_differ_only_in_their_trend_cross(steps):
    frequency = np.linspace([90, 110], [110, 90], steps)
    frequency[np.abs(np.diff(frequency)[:, 0]) < 1] = np.nan
    assert each_mode_has_its_own(follow(frequency))


@pytest.mark.parametrize("differ", [{"damping": np.array([0.01, 0.02])}, {"residue": [[1, 1], [1, -1]]}])
def test_damping_or_shape_tells_apart_modes_that_swap_at_random(differ):
    assert each_mode_has_its_own(follow(np.full((200, 2), 100.0), scatter=0.02, **differ))


def test_a_step_and_a_long_gap_keep_the_track_and_a_birth_starts_one():
    frequency = np.tile([10.0, 30, 33, 80], (600, 1))
    frequency[300:, 0] *= 0.9
    frequency[100:500, 3] = frequency[:350, 1] = np.nan
    tracks = follow(frequency)
    assert each_mode_has_its_own(tracks) and tracks[-1].tolist() == [0, 3, 1, 2]


def test_an_unrelated_mode_does_not_take_over_a_track_that_ended():
    frequency = np.tile([50.0, 58], (100, 1))
    frequency[50:, 0] = frequency[:50, 1] = np.nan
    assert each_mode_has_its_own(follow(frequency, np.array([0.003, 0.03]), [1, -8j]))


def test_no_modes():
    assert follow(np.full((3, 2), np.nan)).max() == -1
