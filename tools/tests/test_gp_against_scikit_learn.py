"""The stored Gaussian processes, recomputed by scikit-learn from the same training sets."""

import warnings

import numpy as np
import pytest
from conftest import table
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern


@pytest.fixture(scope="module")
def emitters(town_map):
    """Models whose training points were not merged, with their training sets and predictions."""
    points = table(town_map, "points")[["x", "y"]].to_numpy()
    histograms = table(town_map, "histograms").groupby("emitter")
    predictions = table(town_map, "gp_predictions").groupby("emitter")
    found = []
    for model in table(town_map, "gp_models").query("not pooled").itertuples():
        known, predicted = histograms.get_group(model.emitter), predictions.get_group(model.emitter)
        if len(known) == model.training_points:
            found.append((model, known, points[known.point], predicted, points[predicted.point]))
    assert len(found) > 100
    return found[::10]


def regressor(model, known, places, **options):
    kernel = ConstantKernel(model.signal_db**2, (0.25, 3600)) * Matern(
        model.length_m, (5, 2000), nu=1.5
    )
    noise = model.noise_db**2 * np.maximum(1 / known["count"].to_numpy(), 0.25)
    levels = known.mean_dbm.to_numpy(float) - model.mean_dbm
    return GaussianProcessRegressor(kernel, alpha=noise, **options).fit(places, levels)


def test_likelihood_and_predictions_agree(emitters):
    for model, known, places, predicted, targets in emitters:
        peer = regressor(model, known, places, optimizer=None)
        assert peer.log_marginal_likelihood_value_ == pytest.approx(
            model.ln_marginal_likelihood, abs=1e-6
        )
        mean, deviation = peer.predict(targets, return_std=True)
        np.testing.assert_allclose(predicted.mean_dbm, mean + model.mean_dbm, atol=1e-4)
        np.testing.assert_allclose(predicted.variance_db2, deviation**2, rtol=1e-5, atol=1e-5)


def test_scikit_learns_optimiser_cannot_improve_the_stored_parameters(emitters):
    with warnings.catch_warnings(action="ignore"):
        for model, known, places, _, _ in emitters:
            peer = regressor(model, known, places)
            assert peer.log_marginal_likelihood_value_ < model.ln_marginal_likelihood + 0.05
