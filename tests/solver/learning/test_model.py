"""The model against its page in the docs, and against markets whose truth is known."""

import numpy as np
import pytest

from solver.learning import model
from solver.learning.model import Prior, Sample

SLOTS = np.array([0.1, 0.08, 0.03])


def counted(trials, hits, owner):
    return Sample(trials, hits, owner, np.column_stack([trials.sum(1), hits.sum(1)]))


def market(
    seed, advertisers, rows_each, row_variance=0.2, advertiser_variance=0.3, shown=1000, ranked=True
):
    """The better an ad is, the more of its impressions are in slot 1."""
    draw, owner = np.random.default_rng(seed), np.repeat(np.arange(advertisers), rows_each)
    quality = draw.gamma(1 / advertiser_variance, advertiser_variance, advertisers)[owner]
    quality = draw.gamma(quality / row_variance, row_variance)
    top = np.clip(quality / 3 if ranked else draw.random(len(owner)), 0.1, 0.8)[:, None]
    trials = np.round(shown * np.hstack([top, (1 - top) / 2, (1 - top) / 2]))
    hits = draw.binomial(trials.astype(int), np.outer(quality, SLOTS).clip(max=1)).astype(float)
    return counted(trials, hits, owner)


def fitted(sample):
    prior = Prior.assuming(0.05)
    prior.widen(sample.trials.shape[1])
    assert any(model.refit(prior, sample) < 1e-4 for _ in range(100))
    return prior


def test_estimates_are_the_formulas_in_the_docs():
    sample = market(1, advertisers=5, rows_each=3, shown=50)
    prior = fitted(sample)
    a, b = 1 / prior.variances
    c = [sum(row) for row in sample.hits]
    e = [sum(row * prior.slots) for row in sample.trials]
    w = [a / (a + expected) for expected in e]
    found = model.chances(prior, model.estimate(prior, sample), optimism=1.5)
    for row, owner in enumerate(sample.owner):
        its = np.flatnonzero(sample.owner == owner)
        pooled = b + sum(w[r] * e[r] for r in its)
        advertiser = (b + sum(w[r] * c[r] for r in its)) / pooled
        quality = (a * advertiser + c[row]) / (a + e[row])
        variance = quality / (a + e[row]) + w[row] ** 2 * advertiser / pooled
        assert found[row] == pytest.approx(prior.slots * (quality + 1.5 * variance**0.5))


@pytest.mark.parametrize("variances", [(0.2, 0.3), (0.02, 0.5), (0.4, 0.05)])
def test_the_fit_finds_the_slots_and_both_variances(variances):
    sample = market(2, 600, 5, *variances)
    prior = fitted(sample)
    raw = sample.hits.sum(0) / sample.trials.sum(0)
    assert raw[2] / raw[0] < 0.8 * SLOTS[2] / SLOTS[0], "raw rates would blame the slot"
    assert prior.slots / prior.slots[0] == pytest.approx(SLOTS / SLOTS[0], rel=0.05)
    assert prior.slots[0] == pytest.approx(SLOTS[0], rel=0.1)
    assert prior.variances == pytest.approx(variances, rel=0.3)


@pytest.mark.parametrize("faded", [1, 0.3])
def test_the_variances_show_in_rows_that_are_rarely_shown(faded):
    trials, hits, owner, squares = market(4, 3000, 10, shown=8, ranked=False)
    prior = fitted(Sample(trials * faded, hits * faded, owner, squares * faded**2))
    assert prior.variances == pytest.approx((0.2, 0.3), rel=0.3)


def test_fitting_a_part_at_a_time_comes_to_the_same():
    whole = market(3, 800, 4)
    parts = [
        counted(whole.trials[at : at + 800], whole.hits[at : at + 800], whole.owner[:800])
        for at in range(0, 3200, 800)
    ]
    prior = Prior.assuming(0.05)
    prior.widen(3)
    for part in parts * 20:
        model.refit(prior, part, 1 / 4)
    assert prior.slots == pytest.approx(fitted(whole).slots, rel=0.03)
    assert prior.variances == pytest.approx(fitted(whole).variances, rel=0.1)


def test_the_ceiling_keeps_the_slots_in_proportion():
    sample = market(1, advertisers=5, rows_each=3, shown=50)
    prior = fitted(sample)
    chances = model.chances(prior, model.estimate(prior, sample), optimism=1000)
    assert chances.max() < 1
    assert np.allclose(chances / chances[:, :1], prior.slots / prior.slots[0])


def test_retired_hits_give_way_when_the_slots_change():
    sample = market(2, 100, 5, ranked=False)
    prior = fitted(sample)
    model.retire(prior, np.full((1, 3), 1e9), np.full((1, 3), 1e8))
    model.refit(prior, sample)
    assert (prior.retired * prior.slots / prior.slots[0]).sum() < 20 * sample.hits.sum()


@pytest.mark.parametrize("rate", [0, 1e-5, 1, 50])
def test_extreme_counts_give_chances(rate):
    trials = np.array([[1e7, 0, 0], [0, 0, 1], [0, 0, 0]])
    sample = counted(trials, np.floor(trials * rate), np.array([0, 0, 2]))
    prior = Prior.assuming(0.05)
    prior.widen(3)
    for _ in range(100):
        model.refit(prior, sample)
    chances = model.chances(prior, model.estimate(prior, sample), optimism=0)
    assert np.all((chances > 0) & (chances <= 1))
    assert chances[0, 0] == pytest.approx(min(rate, 1), rel=0.05, abs=1e-6)
