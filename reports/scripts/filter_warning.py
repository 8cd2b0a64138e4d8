"""How often the filter warning fires, with and without a filter. Writes filter_warning.md."""

import filter_cases as cases
import numpy as np
import pandas as pd
from common import machine, remembered, table, timed, write_page

from bayesfrac.data.passband import find_passband

LENGTHS = [600, 2000, 6000, 19_000]
WIDTHS = [1, 1, 3, 6, 12, 64]


def cut(rng, x, length):
    start = rng.integers(max(len(x) - length, 0) + 1)
    return x[start : start + length]


def filtered_case(rng, kind, length, folder):
    width = rng.choice(WIDTHS)
    source = rng.choice(["EEG", "simulation"])
    x = cases.eeg(rng, width, folder) if source == "EEG" else cases.fractional_noise(rng, min(width, 12), 0, 1)
    edges = cases.KINDS[kind][rng.integers(len(cases.KINDS[kind]))]
    design = str(rng.choice(list(cases.DESIGNS)))
    if rng.random() < 0.5:
        x = cut(rng, cases.apply_filter(cut(rng, x, length + 4000), edges, design), length)
    else:
        x = cases.apply_filter(cut(rng, x, length), edges, design)
    x = cases.as_edf(x)
    bands, seconds = timed(lambda: find_passband([x]))
    row = {"seconds": seconds["cpu"], "fired": bands is not None}
    if bands:
        frequency, gain = cases.gain(edges, design)
        inside = np.any([(frequency >= low) & (frequency <= high) for low, high in bands], axis=0)
        row["flat"] = bool(abs(gain[inside]).max() < 1)
        row["kept"] = (inside & (abs(gain) < 1)).sum() / (abs(gain) < 1).sum()
    labels = {"kind": kind, "edges": str(edges), "design": design, "source": source}
    return {**row, **labels, "length": length, "width": x.shape[1]}


def filtered(seed, repeats, folder):
    rng = np.random.default_rng(seed)
    return [filtered_case(rng, kind, n, folder) for kind in cases.KINDS for n in LENGTHS for _ in range(repeats)]


def unfiltered(seed, repeats, folder):
    rng = np.random.default_rng(seed)
    real = list(cases.other_series().values())

    def other(rng, width):
        x = real[rng.integers(len(real))]
        return x[:, rng.permutation(x.shape[1])[:width]]

    sources = {
        "raw EEG": lambda rng, width: cases.eeg(rng, width, folder),
        "rivers, climate, prices, volatility": other,
        **{name: lambda rng, width, make=make: make(rng, min(width, 6)) for name, make in cases.SIMULATIONS.items()},
    }
    rows = []
    for name, make in sources.items():
        for _ in range(repeats):
            x = make(rng, rng.choice(WIDTHS))
            for length in [100, 250, *LENGTHS]:
                bands = find_passband([cut(rng, x, length)])
                rows.append({"source": name, "length": length, "width": x.shape[1], "fired": bands is not None})
    return rows


def shares(frame, rows, value="fired"):
    found = frame.pivot_table(value, rows, "length", sort=False)
    lines = [[name, *(f"{share:.0%}" for share in line)] for name, line in found.iterrows()]
    return table([rows, *(f"{length:,} samples" for length in found.columns)], lines)


def main():
    positive = pd.DataFrame(
        remembered("filter_present", lambda: filtered(11, 60, "cohort") + filtered(12, 30, "eegmmidb"))
    )
    negative = pd.DataFrame(
        remembered("filter_absent", lambda: unfiltered(11, 70, "cohort") + unfiltered(12, 30, "eegmmidb"))
    )
    fired = positive[positive.fired].astype({"flat": float})
    high_pass = positive[positive.kind == "high-pass"].assign(cutoff=lambda rows: rows.edges.str[1:-7] + " Hz")
    milliseconds = 1000 * positive.groupby("length").seconds.median()
    write_page(
        "filter_warning.md",
        "# The filter warning",
        f"A filter is found from the spectrum alone. It was found in {positive.fired.mean():.1%} of {len(positive)} "
        f"filtered recordings ({positive[positive.length >= 2000].fired.mean():.1%} of those with 2,000 samples or "
        f"more), and claimed for {negative.fired.mean():.1%} of {len(negative)} unfiltered ones. The thresholds were "
        "set on other seeds, and without the EEG of `cohort/`, which gives two thirds of the EEG here.",
        "## Filtered recordings",
        "Half are EEG and half are simulations of orders 0 to 1, at 160 Hz with 1 to 64 channels (a third have one). "
        "The filters are MNE's FIR and Butterworth at their defaults, causal and zero-phase: pass bands between 0.1 "
        "and 50 Hz, and notches at 50 or 60 Hz. Half are cut after filtering and half before. All are rounded to 16 "
        "bits. The share in which a filter was found:",
        shares(positive, "kind"),
        shares(positive, "design"),
        "## What a short recording hides",
        "A recording of S seconds resolves about 2 / S Hz. A high-pass filter needs about 10 cycles of its cutoff to "
        "show reliably. MNE's notch is under 1 Hz wide, so it needs about 10 seconds. No warning on a short recording "
        "is therefore no proof that it is raw: if you know the filter, give `band=` yourself. High-pass filters alone:",
        shares(high_pass.sort_values(["cutoff", "length"]), "cutoff"),
        "A first-order high-pass far below any rhythm, as in an EEG amplifier, is ignored on purpose. So is a "
        "low-pass filter whose fall is no steeper than long memory's, or is hidden by noise added after it.",
        "## The bands",
        f"Where a filter was found, the bands held a median {fired.kept.median():.0%} of its flat passband. The share "
        "in which its gain was within 1 dB throughout the bands:",
        shares(fired, "kind", "flat"),
        "## Unfiltered recordings",
        "The share in which a filter was claimed. Real series shorter than a column's length are taken whole. The "
        "rhythms have poles of radius 0.9 to 0.995, up to three pairs in each channel.",
        shares(negative, "source"),
        f"A call takes a median {milliseconds.iloc[0]:.0f} ms of processor time at 600 samples, and "
        f"{milliseconds.iloc[-1]:.0f} ms at 19,000 ({machine()}).",
    )


if __name__ == "__main__":
    main()
