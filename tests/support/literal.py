"""Section 2.4 of Zanutto and Zaslavsky (2002), word for word and with no thought for speed."""

import numpy as np


def modified_ipf(guide, sample, totals, tract, x2, x4=((0, 1, 2),), x3=(), x1=(), sweeps=3000):
    """The census layer, blocks x race x adults x children.

    `guide` has that shape, `sample` is the weighted follow-up sample with tracts in place of
    blocks, and `totals` is each block's nonsample households. A term is a tuple of trait axes.
    """
    tracts = range(len(sample))
    control = np.stack([sample[a] / sample[a].sum() * totals[tract == a].sum() for a in tracts])
    observed = np.stack([guide[tract == a].sum(axis=0) for a in tracts])
    layers = np.ones((2, *guide.shape))
    for _ in range(sweeps):
        for layer, target in zip(layers, (observed, control), strict=True):
            for term in x4:
                for a in tracts:
                    fitted = layer[tract == a].sum(axis=0, keepdims=True)
                    layer[tract == a] *= _factor(target[a : a + 1], fitted, term)
            for term in x3:
                layer *= _factor(_site(target), _site(layer), term)
        for term in x1:
            layers *= _factor(_site(guide), _site(layers[0]), term)
        for term in x2:
            layers *= _factor(guide, layers[0], term)
        layers[0] *= _factor(guide, layers[0], ())
        layers[1] *= _factor(totals.reshape(-1, 1, 1, 1), layers[1], ())
    return layers[1]


def _site(table):
    return table.sum(axis=0, keepdims=True)


def _factor(target, fitted, term):
    others = tuple(axis + 1 for axis in range(3) if axis not in term)
    target, fitted = (table.sum(axis=others, keepdims=True) for table in (target, fitted))
    return np.divide(target, fitted, out=np.zeros_like(fitted), where=fitted > 0)
