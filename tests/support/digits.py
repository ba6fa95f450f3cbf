"""A neural network in NumPy on scikit-learn's digits, as a user would write its cost."""

import functools

import numpy as np
from sklearn.datasets import load_digits

import flockopt as fo

HIDDEN = 16


@functools.cache
def digits():
    """Images and labels, shuffled. The first 1,500 are to train on."""
    images, labels = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(labels))
    return np.c_[images / 16, np.ones(len(labels))][order], labels[order]


def _forward(x, images):
    first, second = x[: 65 * HIDDEN].reshape(65, HIDDEN), x[65 * HIDDEN :].reshape(HIDDEN, 10)
    hidden = np.maximum(images @ first, 0)
    scores = hidden @ second
    return hidden, second, scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)


def accuracy(x):
    images, labels = digits()
    return (_forward(x, images[1500:])[2].argmax(axis=1) == labels[1500:]).mean()


def agent(images, labels, how, unit=1.0):
    def value(x):
        return -unit * _forward(x, images)[2][np.arange(len(labels)), labels].mean()

    def gradient(x, rows=slice(None)):
        hidden, second, logs = _forward(x, images[rows])
        slopes = unit * (np.exp(logs) - np.eye(10)[labels[rows]]) / len(logs)
        first = images[rows].T @ (slopes @ second.T * (hidden > 0))
        return np.r_[first.ravel(), (hidden.T @ slopes).ravel()]

    def estimate(x, rng):
        return gradient(x, rng.integers(len(labels), size=32))

    if how == "undeclared":
        cost = fo.Function(value, functools.partial(estimate, rng=np.random.default_rng(labels[:9])))
    else:
        cost = fo.Function(value, gradient if how == "both" else None, stochastic_gradient=estimate)
    return fo.Agent(cost, start=np.random.default_rng(1).normal(0, 0.1, 75 * HIDDEN))


def agents(how, count=4, unit=1.0):
    images, labels = digits()
    return [agent(images[i:1500:count], labels[i:1500:count], how, unit) for i in range(count)]
