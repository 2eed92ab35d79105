"""No certificate is false among random plans, and each planted fault would be caught.

benchmarks/certificates.py makes and judges the plans.
"""

import certificates
import pytest

from safely_gym.planning.risk.certifier import Certifier

SEEDS = range(32)
TRUE_BOUND = Certifier.risk
TRUE_INIT = Certifier.__init__


def test_no_certificate_is_false():
    trials = [trial for seed in SEEDS for trial in certificates.trials_of(seed)]
    assert [trial for trial in trials if trial.is_false] == []
    # These worlds' obstacles move as people do, which must not change the stated model.
    lookalikes = [trial for seed in (1770, 3505) for trial in certificates.trials_of(seed)]
    assert not any(trial.is_false for trial in lookalikes)
    # Refusing every plan, or staying far from every obstacle, would prove nothing.
    for planner in certificates.PLANNERS:
        own = [trial for trial in trials if trial.planner == planner]
        assert sum(trial.verdict is not None for trial in own) > len(own) / 4
    assert sum(trial.ratio > 0.1 for trial in trials) >= 20


def halved(certifier, states):
    return TRUE_BOUND(certifier, states) / 2


def whole_risk_for_each_step_and_obstacle(certifier, states):
    """As if α stood in place of α / (T N)."""
    shares = certifier.world.safety.horizon * len(certifier.world.obstacles)
    return TRUE_BOUND(certifier, states) / shares


def without_the_last_obstacle(certifier, states):
    """Only where there are several, which is the harder fault to find."""
    count = certifier.modes.count
    dropped = int(count[0] > 1)
    count[0] -= dropped
    bound = TRUE_BOUND(certifier, states)
    count[0] += dropped
    return bound


def without_the_last_step(certifier, states):
    means = certifier.modes.mean
    true_means = means.copy()
    means[:, certifier.world.safety.horizon, 0] += 1e6
    bound = TRUE_BOUND(certifier, states)
    means[...] = true_means
    return bound


def is_caught_by_sampling():
    trials = (trial for seed in SEEDS for trial in certificates.trials_of(seed))
    return any(trial.is_false and trial.verdict.draws for trial in trials)


@pytest.mark.parametrize(
    "faulty_bound",
    [
        halved,
        whole_risk_for_each_step_and_obstacle,
        without_the_last_obstacle,
        without_the_last_step,
    ],
)
def test_a_fault_in_the_bound_is_caught(faulty_bound, monkeypatch):
    def remembering(certifier, world, modes, *arguments, **options):
        TRUE_INIT(certifier, world, modes, *arguments, **options)
        certifier.world = world
        certifier.modes = modes

    monkeypatch.setattr(Certifier, "__init__", remembering)
    monkeypatch.setattr(Certifier, "risk", faulty_bound)
    assert is_caught_by_sampling()


def test_ignoring_the_motion_between_samples_is_caught(monkeypatch):
    def at_samples_only(certifier, world, modes, between_samples=True):
        TRUE_INIT(certifier, world, modes, between_samples=False)

    monkeypatch.setattr(Certifier, "__init__", at_samples_only)
    assert is_caught_by_sampling()
