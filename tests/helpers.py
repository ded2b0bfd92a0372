"""Assertions shared by the statistical tests."""

import warnings

import numpy as np

import ulam


def assert_right(result, truth, *, within, sigmas=4.5):
    """The value is near the truth by its own error bar, and that bar is below `within`."""
    slack = sigmas * np.asarray(result.stderr) + 2e-9 * np.abs(truth)  # Truths have ten digits.
    assert np.all(np.abs(result.value - np.asarray(truth)) <= slack), f"{result} against {truth}"
    assert np.all(result.stderr <= np.asarray(within)), f"{result}: error bar above {within}"


def quietly(call, *args, **options):
    """The call's result, with its warnings left on the result and not issued."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulam.UlamWarning)
        return call(*args, **options)


def codes(result):
    return {warning.code for warning in result.warnings}
