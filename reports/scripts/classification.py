"""Task classification from fitted parameters, beside CSP + LDA and band power. Writes classification.md.

Run it as `python reports/scripts/classification.py`. The recordings are in $BAYESFRAC_DATA/eegmmidb.
"""

import time
import warnings

import mne
import numpy as np
from common import DATA, PAGES
from mne.decoding import CSP
from scipy import signal, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayesfrac as bf

SUBJECTS, RUNS = range(1, 6), (3, 7, 11)
MOTOR = ["FC3", "FCz", "FC4", "C5", "C3", "C1", "C2", "C4", "C6", "CP3", "CPz", "CP4"]
OFFSET, DURATION, SFREQ = 0.5, 3.5, 160
BANDS = ((8, 13), (13, 30))
TASKS = {"Rest against movement": (["T0"], ["T1", "T2"]), "Left against right": (["T1"], ["T2"])}
MODELS = {
    "fractional, no latent nodes": bf.FractionalFeatures(),
    "fractional, 2 latent nodes": bf.FractionalFeatures(n_latent=2),
}
REFERENCE = "CSP + LDA"


def load(subject):
    """Each trial's raw and band-passed motor channels, all its band-passed channels, its label and its run."""
    sos = signal.butter(4, (8, 30), "bandpass", fs=SFREQ, output="sos")
    rows = []
    for run in RUNS:
        raw = bf.load_eegmmidb(subject, run, DATA / "eegmmidb")
        passed = raw.copy(data=signal.sosfiltfilt(sos, raw.values, axis=0))
        motor = [[name.upper() for name in raw.channel.values].index(name.upper()) for name in MOTOR]
        cuts = (bf.cut_trials(data, offset=OFFSET, duration=DURATION) for data in (raw, passed))
        for plain, filtered in zip(*cuts, strict=True):
            if len(plain) == DURATION * SFREQ:
                rows.append((plain.values.T[motor], filtered.values.T[motor], filtered.values.T, plain.label, run))
    return [np.array(column) for column in zip(*rows, strict=True)]


def band_power(trials):
    frequency, power = signal.welch(trials, SFREQ, nperseg=SFREQ)
    return np.log(np.hstack([power[..., (low <= frequency) & (frequency < high)].mean(-1) for low, high in BANDS]))


def lda():
    """Shrinkage is set from the training trials by Ledoit and Wolf's formula, so there is nothing to tune."""
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])


def candidates(raw, passed, passed_all):
    """For each method, its input and its classifier. A trial's features depend on that trial alone."""
    found = {}
    for name, model in MODELS.items():
        features = model.fit_transform(raw)
        found[name] = features, make_pipeline(StandardScaler(), lda())
        if not model.n_latent:
            orders = np.char.startswith(model.get_feature_names_out().astype(str), "order")
            found["fractional, orders only"] = features[:, orders], make_pipeline(StandardScaler(), lda())
    found["band power"] = band_power(raw), make_pipeline(StandardScaler(), lda())
    found[REFERENCE] = passed, make_pipeline(CSP(4, reg="ledoit_wolf"), lda())
    found[f"{REFERENCE}, 64 channels"] = passed_all, make_pipeline(CSP(4, reg="ledoit_wolf"), lda())
    return found


def score(subject):
    """Whether each held-out trial was classified correctly, by task and method."""
    *inputs, labels, runs = load(subject)
    correct = {task: {} for task in TASKS}
    for method, (X, classifier) in candidates(*inputs).items():
        for task, (first, second) in TASKS.items():
            used = np.isin(labels, first + second)
            y = np.isin(labels[used], second)
            predicted = cross_val_predict(classifier, X[used], y, groups=runs[used], cv=LeaveOneGroupOut())
            correct[task][method] = predicted == y
    return correct, len(labels)


def interval(values, sign=""):
    """The mean over subjects with its 95% t interval, in percent."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{100 * np.mean(values):{sign}.1f} ± {100 * half:.1f}"


def section(task, subjects):
    accuracy = {method: np.array([one[method].mean() for one in subjects]) for method in subjects[0]}
    counts = [len(one[REFERENCE]) for one in subjects]
    alone, pooled = (100 * (stats.binom.ppf(0.95, n, 0.5) + 1) / n for n in (min(counts), sum(counts)))
    lines = [
        f"## {task}",
        "",
        f"{sum(counts)} trials. Chance is 50%. Guessing reaches {alone:.0f}% for one subject, or {pooled:.0f}% for all "
        "together, less than one time in twenty.",
        "",
        f"| features | {' | '.join(f'S{s:03d}' for s in SUBJECTS)} | mean | minus {REFERENCE} |",
        "| --- |" + " ---: |" * (len(SUBJECTS) + 2),
    ]
    for method, values in accuracy.items():
        gap = "" if method == REFERENCE else interval(values - accuracy[REFERENCE], "+")
        lines.append(f"| {method} | {' | '.join(f'{100 * v:.0f}' for v in values)} | {interval(values)} | {gap} |")
    ours = max((method for method in accuracy if method.startswith("fractional")), key=lambda m: accuracy[m].mean())
    peer = max((method for method in accuracy if not method.startswith("fractional")), key=lambda m: accuracy[m].mean())
    gap = accuracy[ours] - accuracy[peer]
    clear = stats.ttest_1samp(gap, 0).pvalue < 0.05
    verdict = (
        f"The highest mean is that of **{ours if gap.mean() > 0 else peer}**. The best fractional row minus the best "
        f"other row is {interval(gap, '+')} points, which five subjects {'can' if clear else 'cannot'} tell from zero."
    )
    if 100 * accuracy[ours].mean() < pooled:
        verdict += " No fractional row is better than guessing."
    return "\n".join([*lines, "", verdict])


def page(results, fits, unconverged, seconds):
    sections = "\n\n".join(section(task, [one[task] for one in results]) for task in TASKS)
    return f"""# Classifying tasks from fitted parameters

Can a trial's orders, coupling and noise tell what the subject was doing? Each table gives the percentage of held-out
trials classified correctly. A mean comes with its 95% t interval over the five subjects.

{sections}

## Protocol

Every choice here was fixed before any accuracy was seen, and nothing is tuned.

- **Data.** PhysioNet's EEG Motor Movement/Imagery Dataset, subjects 1 to 5, runs 3, 7 and 11 (opening and closing the
  left or right fist). A trial is the {DURATION} s from {OFFSET} s after its cue.
- **Channels.** {", ".join(MOTOR)}, except in the row that says 64.
- **Validation.** One classifier a subject, trained on two runs and tested on the third, for each run in turn.
- **Classifier.** Linear discriminant analysis with Ledoit-Wolf shrinkage and equal priors, for every row.
- **Fractional.** `FractionalFeatures` with its defaults (EM, one lag, no feedback) on unfiltered trials: 12 orders,
  144 couplings and 12 noise levels, standardised on the training runs. All the fits are used, and
  {fits - unconverged} of the {fits} converged.
- **Band power.** Log Welch power of each channel at 8 to 13 Hz and 13 to 30 Hz.
- **CSP.** MNE's common spatial patterns, 4 components, after an 8 to 30 Hz band-pass.

The fractional features see the whole band, while the others see 8 to 30 Hz. No artefacts were removed, so slow eye
movements and muscle activity that go with the task can help them: accuracy here is not evidence of a cortical network.

`python reports/scripts/classification.py` wrote this page in {seconds:.0f} s of processor time.
"""


def main():
    mne.set_log_level("error")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bf.ConvergenceWarning)
        results, counts = zip(*map(score, SUBJECTS), strict=True)
    unconverged = sum(int(str(w.message).split()[0]) for w in caught if w.category is bf.ConvergenceWarning)
    text = page(results, sum(counts) * len(MODELS), unconverged, time.process_time())
    (PAGES / "classification.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
