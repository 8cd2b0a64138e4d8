"""Gaps and rates from jittery stamps, against the losses that were put in."""

import numpy as np
import pytest

from bayesfrac.signals.timeaxis import spacing

RATE = 256


def by_packet(size, draw):
    return lambda rows, rng: draw(rng, rows[-1] // size + 1)[rows // size]


def until_packet_ends(rows, size):
    return size - 1 - rows % size


def early_then_right(rows, rng):
    """Each packet of 12 is earlier than the last, until the clock is put right after 5 to 12 of them."""
    teeth = np.concatenate([np.arange(length) for length in rng.integers(5, 13, rows[-1] // 60 + 2)])
    return -0.7 * teeth[rows // 12]


def stalls(rows, rng):
    """Now and then the samples wait in a buffer, and arrive at once."""
    delay = np.zeros(rows[-1] + 400)
    for first, length in zip(range(300, rows[-1] - 400, 1100), rng.integers(20, 350, 999), strict=False):
        delay[first : first + length] = np.arange(length, 0, -1)
    return delay[rows]


DELAYS = {
    "none": lambda rows, rng: 0 * rows,
    "slight": lambda rows, rng: rng.normal(0, 0.05, len(rows)),
    "white": lambda rows, rng: rng.normal(0, 0.3, len(rows)),
    "wide": lambda rows, rng: rng.uniform(-2, 2, len(rows)),
    "late": lambda rows, rng: rng.exponential(1, len(rows)),
    "chunks": by_packet(32, lambda rng, n: rng.normal(0, 0.5, n)),
    "long chunks": by_packet(100, lambda rng, n: rng.normal(0, 2, n)),
    "late chunks": by_packet(16, lambda rng, n: rng.exponential(2, n)),
    "early packets": early_then_right,
    "one stamp a packet": lambda rows, rng: until_packet_ends(rows, 12),
    "bursts": lambda rows, rng: 0.75 * until_packet_ends(rows, 12) + by_packet(12, lambda r, n: r.random(n))(rows, rng),
    "a fast clock in each packet": lambda rows, rng: 0.1 * until_packet_ends(rows, 32),
    "stalls": stalls,
    "drift": lambda rows, rng: 2 * np.sin(rows / 3000) + rng.normal(0, 0.1, len(rows)),
}


def stamps(kind, lost, seed, length=6000):
    """`lost` gives the number of samples that are lost before some rows."""
    rows = np.arange(length)
    for row, count in lost.items():
        rows[row:] += count
    return 5000 + (rows + DELAYS[kind](rows, np.random.default_rng(seed))) / RATE


@pytest.mark.parametrize("kind", DELAYS)
@pytest.mark.parametrize("lost", [{}, {960: 96, 4416: 2880}], ids=["whole", "gaps"])
def test_a_gap_is_time_that_stays_lost(kind, lost):
    for seed in range(5):
        found = spacing(stamps(kind, lost, seed), in_seconds=True)
        assert found.starts == list(lost) and found.regular
        assert found.step * RATE == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize(
    ("kind", "count"), [("none", 1), ("slight", 1), ("white", 3), ("chunks", 8), ("early packets", 12), ("bursts", 12)]
)
def test_a_small_loss_among_jitter(kind, count):
    for seed in range(5):
        assert spacing(stamps(kind, {2400: count}, seed), in_seconds=True).starts == [2400]


@pytest.mark.parametrize("kind", ["none", "slight"])
@pytest.mark.parametrize("count", [1, 12])
def test_frequent_losses_are_not_a_slower_rate(kind, count):
    for rows in (np.unique(np.random.default_rng(0).integers(1, 6000, 150)).tolist(), list(range(50, 6000, 50))):
        found = spacing(stamps(kind, dict.fromkeys(rows, count), 0), in_seconds=True)
        assert found.starts == rows
        assert found.step * RATE == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize("shift", [-200, -40, 77.3, 500])
def test_trials_that_overlap_or_pause(shift):
    rows = np.arange(4000)
    assert spacing((rows + shift * (rows // 200)) / RATE, in_seconds=True).starts == list(range(200, 4000, 200))


def test_arrivals_at_random_follow_no_clock():
    found = spacing(np.random.default_rng(0).exponential(1 / RATE, 5000).cumsum(), in_seconds=True)
    assert not found.regular and found.starts == []
