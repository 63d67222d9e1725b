"""Administrative records of a chosen quality.

Quality runs from 0 (noise) through 1 (the records as they are) to 2 (perfect). Below 1, a record is
replaced by a random other record with chance 1 - quality; above, by the truth with chance
quality - 1.
"""

import numpy as np

from roster_impute.arrays import Floats
from roster_impute.simulation.scenario import AS_THEY_ARE, CATEGORY_OF, TYPES, Facts

SWEEPS = 60


def paper_confusion(facts: Facts, shares: Floats) -> Floats:
    """P(record's type | true type) for households whose true types have these shares.

    Of all joint tables with the paper's agreement rates and biases, this is the one of greatest
    entropy, so it assumes nothing else. Proportional fitting finds it.
    """
    truth, record = np.indices((TYPES, TYPES)).reshape(2, -1)
    margins = [((truth == record).astype(np.int64), _yes_or_no(facts.type_agreement))]
    for category, agreement, bias in zip(
        CATEGORY_OF, facts.trait_agreement, facts.record_bias, strict=True
    ):
        agrees = category[truth] == category[record]
        biased = np.bincount(category, shares) * bias
        margins.append((agrees.astype(np.int64), _yes_or_no(agreement)))
        margins.append((category[record], biased / biased.sum()))
    margins.append((truth, shares))
    joint = np.outer(shares, shares).ravel()
    for _ in range(SWEEPS):
        for cell, target in margins:
            joint *= (target / np.bincount(cell, joint))[cell]
    return joint.reshape(TYPES, TYPES) / shares[:, None]


def _yes_or_no(share: float) -> Floats:
    return np.array([1 - share, share])


def confusion_at(quality: float, confusion: Floats, shares: Floats) -> Floats:
    """The confusion matrix of records that are made worse or better."""
    change = abs(quality - AS_THEY_ARE)
    extreme = shares @ confusion if quality < AS_THEY_ARE else np.eye(len(shares))
    return (1 - change) * confusion + change * extreme
