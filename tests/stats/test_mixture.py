import numpy as np
import pytest
import scipy.stats as st

from ulam.stats.mixture import Mixture

ROOTS = np.array([[[1.0, 0.0], [0.5, 2.0]], [[0.3, 0.0], [-0.2, 0.4]]])
TRUTH = Mixture(np.array([0.7, 0.3]), np.array([[[-6.0], [0.0]], [[5.0], [1.0]]]), ROOTS)
X = np.random.default_rng(1).normal(size=(2, 20_000))


def test_the_density_is_that_of_scipys_student_t():
    x = 5 * X[:, :50]
    terms = np.array(
        [
            share * st.multivariate_t(centre[:, 0], root @ root.T, df=5).pdf(x.T)
            for share, centre, root in zip(TRUTH.shares, TRUTH.centres, ROOTS, strict=True)
        ]
    )
    assert np.exp(TRUTH.logpdf(x, 5)) == pytest.approx(terms.sum(axis=0), rel=1e-10)
    assert TRUTH.responsibilities(x, 5) == pytest.approx(terms / terms.sum(axis=0))


def test_a_weighted_fit_is_numpys_covariance_shrunk_by_the_effective_number():
    x, weights = X[:, :30], np.exp(X[:1, 30:60])
    effective = weights.sum() ** 2 / (weights**2).sum()
    fit = Mixture.fit(x, weights, 9 * np.eye(2), effective)
    assert fit.centres[0, :, 0] == pytest.approx(np.average(x, axis=1, weights=weights[0]))
    own = np.cov(x, aweights=weights[0], ddof=0)
    assert fit.covariances[0] == pytest.approx((own + 9 * np.eye(2)) / 2)


def test_em_recovers_the_components_from_a_poor_start():
    which = (np.arange(X.shape[1]) >= 14_000).astype(int)
    x = TRUTH.placed(X, which)
    assert TRUTH.whitened(x)[1, :, -1] == pytest.approx(X[:, -1])
    weights = np.array([x[0] < -5, x[0] >= -5]) * 1.0
    for _ in range(30):
        fit = Mixture.fit(x, weights, np.eye(2), 2)
        weights = fit.responsibilities(x, 100)
    assert fit.shares == pytest.approx(TRUTH.shares, abs=0.002)
    assert fit.centres == pytest.approx(TRUTH.centres, abs=0.06)
    assert fit.roots == pytest.approx(ROOTS, abs=0.05)


def test_a_component_with_no_points_keeps_the_prior():
    fit = Mixture.fit(X[:, :9], np.array([[1.0] * 9, [0.0] * 9]), 4 * np.eye(2), 1)
    assert fit.roots[1] == pytest.approx(2 * np.eye(2))
    assert np.isfinite(fit.logpdf(X[:, :9], 5)).all()
