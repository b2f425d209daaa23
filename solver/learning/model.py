"""The model: a chance is the market's chance in that slot, times a row's quality.

A trial is an impression and a hit is its click, or a trial is a click and a hit is its purchase.
Quality is hits over expected hits, shrunk from the row to its advertiser and from there to 1. That
is Jewell's hierarchical credibility model, with Poisson counts. `estimate` gives the qualities
under a prior, and `refit` moves the prior one step of Fisher scoring towards the counts.

Sums go through `einsum`: BLAS would start threads, and add in an order that depends on them.
"""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Numbers = NDArray[np.int64]

# What is assumed before there are counts, and how firmly. A weight is one over a variance.
_VARIANCE, _VARIANCE_WEIGHT = 0.15, 0.5
_LEVEL_WEIGHT, _SLOPE_WEIGHT = 0.5, 4.0
_VARIANCE_RANGE = 0.005, 10.0
_LONGEST_STEP = 0.7
# Retired hits weigh at most this many times the others, so slots' chances can still change.
_RETIRED_PER_HIT = 8


class Prior(Struct):
    """What is known of the market as a whole."""

    assumed: float
    """The chance in slot 1 before there are counts."""
    slots: Floats
    variances: Floats
    """Of rows' qualities around their advertiser's, and of advertisers' around 1."""
    slots_weight: Floats
    variances_weight: Floats
    """The information behind those two, in the parts of the market that were fitted last."""
    retired: Floats
    """At [s, t], the hits in slot s that `retire` got, each times its row's exposure to slot t."""

    @classmethod
    def assuming(cls, chance: float) -> Self:
        slots, variances = np.array([chance]), np.full(2, _VARIANCE)
        return cls(chance, slots, variances, np.zeros((1, 1)), np.zeros(2), np.zeros((1, 1)))

    def widen(self, width: int) -> None:
        known = len(self.slots)
        deeper = self.slots[-1] * known / np.arange(known + 1, width + 1)
        self.slots = np.concatenate([self.slots, deeper])
        self.slots_weight = np.pad(self.slots_weight, (0, width - known))
        self.retired = np.pad(self.retired, (0, width - known))


class Sample(NamedTuple):
    """The counts of some whole advertisers, by row and slot."""

    trials: Floats
    hits: Floats
    owner: Numbers
    """The same for an advertiser's rows, and below the number of rows."""
    squares: Floats
    """By row: the sums of its trials' and of its hits' squared weights."""


class Estimate(NamedTuple):
    """Each field has a value for each row, except that the last three go by `owner`."""

    hits: Floats
    expected: Floats
    quality: Floats
    variance: Floats
    pooled_expected: Floats
    pooled_quality: Floats
    pooled_variance: Floats


def estimate(prior: Prior, sample: Sample) -> Estimate:
    a, b = 1 / prior.variances
    owner = sample.owner
    hits = np.einsum("rs->r", sample.hits)
    expected = np.einsum("rs,s->r", sample.trials, prior.slots)
    # However much is known of one row, it says only so much of the advertiser's others.
    share = a / (a + expected)
    pooled_expected = _pool(owner, share * expected)
    pooled_quality = (b + _pool(owner, share * hits)) / (b + pooled_expected)
    pooled_variance = pooled_quality / (b + pooled_expected)
    quality = (a * pooled_quality[owner] + hits) / (a + expected)
    variance = quality / (a + expected) + share**2 * pooled_variance[owner]
    return Estimate(
        hits, expected, quality, variance, pooled_expected, pooled_quality, pooled_variance
    )


def chances(prior: Prior, found: Estimate, optimism: float | Floats) -> Floats:
    """By row and slot, with `optimism` standard deviations added."""
    quality = found.quality + optimism * np.sqrt(found.variance)
    # Poisson counts know no ceiling. This one is the rule of succession, had every trial hit.
    # It bounds the quality, so that slots keep their proportions.
    ceiling = np.maximum(1 - 1 / (found.hits + 5), (1 + prior.slots.max()) / 2)
    return np.outer(prior.slots, np.minimum(quality, ceiling.clip(max=1) / prior.slots.max())).T


def refit(prior: Prior, sample: Sample, part: float = 1.0) -> float:
    """Improves the prior from a sample that is this part of the market, and says by how much."""
    found = estimate(prior, sample)
    slots_step = _slots_step(prior, sample, found, part)
    # An advertiser's only row bears on both variances, so two whole steps would overshoot.
    variances = prior.variances + _variances_step(prior, sample, found, part) / 2
    variances = np.clip(variances, prior.variances / 2, prior.variances * 2).clip(*_VARIANCE_RANGE)
    moved = max(np.abs(slots_step).max(), np.abs(variances - prior.variances).max())
    prior.slots, prior.variances = prior.slots * np.exp(slots_step), variances
    return float(moved)


def retire(prior: Prior, trials: Floats, hits: Floats) -> None:
    """Keeps what these hits, which their rows are forgetting, say of one slot against another.

    Once good ads have settled in good slots, little else tells the two apart.
    """
    expected = np.einsum("rs,s->r", trials, prior.slots / prior.slots[0]).clip(min=1e-300)
    prior.retired += np.einsum("rs,rt->st", hits, trials / expected[:, None])


def _slots_step(prior: Prior, sample: Sample, found: Estimate, part: float) -> Floats:
    """In logarithms. A row that keeps to one slot says little of it: its quality could be why."""
    a, b = 1 / prior.variances
    width = len(prior.slots)
    expected = sample.trials * prior.slots
    fitted = expected * found.quality[:, None]
    surplus = np.einsum("rs->s", sample.hits - fitted)
    # How fast the surplus falls as a slot's chance rises, given that qualities would give way.
    doubt = 1 / (a + found.expected)[:, None]
    doubted, shown = doubt * expected, found.pooled_expected > 0
    pooled_expected = a * _pool(sample.owner, doubted)[shown]
    pooled_fitted = a * _pool(sample.owner, doubt * fitted)[shown]
    pooled_fitted /= b + found.pooled_expected[shown, None]
    weight = np.diag(np.einsum("rs->s", fitted)) - np.einsum("rs,rt->st", doubted, fitted)
    weight -= np.einsum("rs,rt->st", pooled_expected, pooled_fitted)

    # Retired hits compare slots within rows, as Mantel and Haenszel's estimator does.
    pairs = part * prior.retired * prior.slots / prior.slots[0]
    surplus += pairs.sum(1) - pairs.sum(0)
    weight += (np.diag(pairs.sum(1) + pairs.sum(0)) - pairs - pairs.T) / 2
    room = _RETIRED_PER_HIT * (found.hits.sum() + 1)
    prior.retired *= (room / max(pairs.sum(), room)) ** part

    # Where counts are few, slot 1 keeps near the assumed chance, and the others fall as 1 / s.
    slopes = np.eye(width) - np.eye(width, k=-1)
    firmness = np.array([_LEVEL_WEIGHT] + [_SLOPE_WEIGHT] * (width - 1))
    pull = part * np.einsum("ks,k,kt->st", slopes, firmness, slopes)
    strayed = np.log(prior.slots * np.arange(1, width + 1) / prior.assumed)
    prior.slots_weight = (1 - part) * prior.slots_weight + weight + pull
    step = np.linalg.solve(prior.slots_weight, surplus - np.einsum("st,t->s", pull, strayed))
    return np.asarray(step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP))


def _variances_step(prior: Prior, sample: Sample, found: Estimate, part: float) -> Floats:
    """Towards where qualities, with their remaining doubt, spread as widely as the prior says."""
    a, b = 1 / prior.variances
    pooled = found.pooled_quality[sample.owner]
    trust = found.expected / (a + found.expected)
    doubt = found.quality / (a + found.expected) + trust**2 * found.pooled_variance[sample.owner]
    rows = (found.quality - pooled) ** 2 + doubt - pooled / a
    advertisers = (found.pooled_quality - 1) ** 2 + found.pooled_variance - 1 / b
    pooled_trust = found.pooled_expected / (b + found.pooled_expected)
    calm = _calm(prior, sample, found) / (a + found.expected) ** 2
    pooled_share = a / (b + found.pooled_expected)
    pooled_calm = _pool(sample.owner, calm) * pooled_share**2
    rows += calm * (1 - 2 * trust * pooled_share[sample.owner])
    rows += trust**2 * pooled_calm[sample.owner]
    advertisers += pooled_calm

    pull = part * _VARIANCE_WEIGHT
    excess = np.array([rows.sum(), advertisers.sum()]) + pull * (_VARIANCE - prior.variances)
    weight = np.array([(trust**2).sum(), (pooled_trust**2).sum()])
    prior.variances_weight = (1 - part) * prior.variances_weight + weight + pull
    return np.asarray(excess / prior.variances_weight)


def _calm(prior: Prior, sample: Sample, found: Estimate) -> Floats:
    """How much less each row's hits vary than a Poisson count would.

    A trial hits once at most, and a faded hit weighs less than 1. Where rows are rarely shown,
    that would hide all the spread of their qualities.
    """
    trials = np.einsum("rs->r", sample.trials).clip(min=1e-300)
    squared = sample.squares[:, 0] * np.einsum("rs,s->r", sample.trials, prior.slots**2) / trials
    once = squared * (found.quality**2 + found.variance)
    return np.asarray(once + found.hits - sample.squares[:, 1])


def _pool(owner: Numbers, values: Floats) -> Floats:
    """The sums of each owner's rows."""
    if values.ndim > 1:
        return np.array([_pool(owner, column) for column in values.T]).T
    return np.asarray(np.bincount(owner, values, len(owner)), np.float64)
