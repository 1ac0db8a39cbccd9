import numpy as np
import pytest
from scipy import linalg, sparse

from aaa_core import Barycentric, aaa, minimax

X = np.linspace(-1, 1, 200)
RNG = np.random.default_rng(0)
Q = np.linalg.qr(RNG.standard_normal((12, 12)))[0]
NON_NORMAL = np.triu(RNG.standard_normal((12, 12)), 1) / 8 + np.diag(np.repeat([-0.5, 0.1, 0.4], 4))


@pytest.mark.parametrize("reach", [5, 9])
def test_exponential_of_a_stiff_matrix(reach):
    x = -np.concatenate([[0], np.logspace(-4, reach, 1500)])
    a = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(80, 80)) * 2000
    exact, b = linalg.expm(a.toarray()), RNG.standard_normal((80, 2))
    for r in (aaa(x, np.exp(x), rtol=1e-12), minimax(x, np.exp(x), 12)):
        for matrix in (a.toarray(), a, sparse.csr_matrix(a)):
            assert np.linalg.norm(r.of_matrix(matrix) - exact, 2) < 1e-11
            np.testing.assert_allclose(r.of_matrix(matrix, b), exact @ b, rtol=0, atol=1e-11)
        assert r.of_matrix(a, b[:, 0]).shape == (80,) and r.of_matrix(a).dtype == float


@pytest.mark.parametrize("offset", [0, 1e-15, 1e-9])
@pytest.mark.parametrize(
    ("x", "function"),
    [(X, np.exp), (X, np.abs), (np.logspace(-8, 0, 500), np.sqrt), (np.exp(3j * X), lambda z: np.tan(9 * z))],
)
def test_eigenvalues_at_and_beside_support_points(x, function, offset):
    r = aaa(x, function(x))
    eigenvalues = np.resize(r.support_points, 12) + offset
    expected = (Q * r(eigenvalues)) @ Q.T
    np.testing.assert_allclose(r.of_matrix((Q * eigenvalues) @ Q.T), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("zeros", "poles", "options"),
    [
        ([], [1.5] * 2, {}),
        ([0.2], [1.5] * 4 + [2j, -2j] * 2, {}),
        ([0.5] * 3 + [-2, 3], [1.2], {}),
        ([0.5] * 3 + [-2, 3], [1.2], {"degree": (5, 1)}),
        ([0] * 6, [], {}),
        (list(np.cos(np.arange(0.5, 40) * np.pi / 40)), [], {"degree": (40, 0)}),
        ([], [], {}),
    ],
)
def test_polynomial_parts_and_multiple_poles_on_a_defective_matrix(zeros, poles, options):
    x = np.cos(np.linspace(0, np.pi, 300))
    f = ((x[:, None] - zeros).prod(axis=1) / (x[:, None] - poles).prod(axis=1)).real
    expected, eye = np.eye(12), np.eye(12)
    for zero in RNG.permutation(zeros):
        expected = expected @ (NON_NORMAL - zero * eye)
    for pole in poles:
        expected = np.linalg.solve(NON_NORMAL - pole * eye, expected)
    scale = max(np.abs(f).max(), np.abs(expected).max())
    assert np.abs(aaa(x, f, **options).of_matrix(NON_NORMAL) - expected).max() < 1e-11 * scale


def test_exactly_multiple_poles():
    r = Barycentric([1, 2, 3, 4], [1, 1 / 8, 1 / 27, 1 / 64], [-1, 24, -81, 64])  # x⁻³
    a = NON_NORMAL + 2 * np.eye(12)
    np.testing.assert_allclose(r.of_matrix(a), np.linalg.matrix_power(a, -3), rtol=0, atol=1e-13)


def test_components_come_last_and_a_real_model_gives_a_real_matrix():
    z = np.exp(1j * np.linspace(0.01, 3.1, 80))
    r = aaa(z, np.column_stack([np.exp(z), np.cos(z), 0 * z]), symmetry="conjugate")
    result = r.of_matrix(NON_NORMAL)
    expected = np.stack([linalg.expm(NON_NORMAL), linalg.cosm(NON_NORMAL), 0 * NON_NORMAL], axis=-1)
    assert result.dtype == float
    np.testing.assert_allclose(result, expected, rtol=0, atol=1e-11)
    np.testing.assert_allclose(r.of_matrix(1j * NON_NORMAL)[..., 0], linalg.expm(1j * NON_NORMAL), atol=1e-11)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (np.ones((2, 3)), None, "square"),
        ([[np.nan]], None, "a must be finite"),
        (np.eye(2), np.ones(3), "b must have shape"),
        ("A", None, "array of numbers"),
        (-np.eye(2), None, "eigenvalue at a pole"),
        (-sparse.eye_array(2), None, "eigenvalue at a pole"),
    ],
)
def test_bad_matrices(a, b, message):
    with pytest.raises(ValueError, match=message):
        Barycentric([0, 1], [1, 0.5], [1, -2]).of_matrix(a, b)
