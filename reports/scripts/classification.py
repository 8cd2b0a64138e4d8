"""Task classification from fitted parameters, beside CSP + LDA and band power. Writes classification.md.

Run it as `python reports/scripts/classification.py`. The recordings are in $BAYESFRAC_DATA/cohort.
"""

import warnings
from functools import partial

import mne
import numpy as np
from common import DATA, remembered, table, write_page
from mne.decoding import CSP
from scipy import signal, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayesfrac as bf

SUBJECTS = [f"S{number:03d}" for number in (*range(1, 8), *range(16, 25))]
RUNS = ("R03", "R07")
OFFSET, DURATION, SFREQ = 0.5, 3.5, 160
BANDS = ((8, 13), (13, 30))
TASKS = {"Rest against movement": (["T0"], ["T1", "T2"]), "Left against right": (["T1"], ["T2"])}
COUNTS = (4, 12, 36, 168)
CHOSEN, REFERENCE = "fractional, chosen in the fold", "CSP + LDA"


def load(subject):
    """Each trial's raw and band-passed channels, its label and its run."""
    sos = signal.butter(4, (8, 30), "bandpass", fs=SFREQ, output="sos")
    rows = []
    for run in RUNS:
        raw = bf.read(DATA / "cohort" / f"{subject}{run}.edf")
        passed = raw.copy(data=signal.sosfiltfilt(sos, raw.values, axis=0))
        cuts = (bf.cut_trials(data, offset=OFFSET, duration=DURATION) for data in (raw, passed))
        for plain, filtered in zip(*cuts, strict=True):
            if len(plain) == DURATION * SFREQ:
                rows.append((plain.values.T, filtered.values.T, plain.label, run))
    return [np.array(column) for column in zip(*rows, strict=True)]


def band_power(trials):
    frequency, power = signal.welch(trials, SFREQ, nperseg=SFREQ)
    return np.log(np.hstack([power[..., (low <= frequency) & (frequency < high)].mean(-1) for low, high in BANDS]))


def lda():
    """Shrinkage is set from the training trials by Ledoit and Wolf's formula, so there is nothing to tune."""
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])


def fractional_features(raw):
    """A trial's features depend on that trial alone, so they are made once for all folds."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bf.ConvergenceWarning)
        values = bf.FractionalFeatures().fit_transform(raw)
    unconverged = sum(int(str(one.message).split()[0]) for one in caught if one.category is bf.ConvergenceWarning)
    return {"values": values, "unconverged": unconverged}


def candidates(features, raw, passed):
    """For each method, its input and its classifier."""
    plain = make_pipeline(StandardScaler(), lda())
    selecting = make_pipeline(StandardScaler(), SelectKBest(), lda())
    return {
        CHOSEN: (features, GridSearchCV(selecting, {"selectkbest__k": COUNTS}, cv=3)),
        "fractional, all": (features, plain),
        "fractional, orders only": (features[:, : raw.shape[1]], plain),
        "band power": (band_power(raw), plain),
        REFERENCE: (passed, make_pipeline(CSP(4, reg="ledoit_wolf"), lda())),
    }


def score(subject):
    """Whether each held-out trial was classified correctly, by task and method."""
    raw, passed, labels, runs = load(subject)
    features = remembered(f"classification_features_{subject}", partial(fractional_features, raw))
    correct = {task: {} for task in TASKS}
    for method, (X, classifier) in candidates(np.array(features["values"]), raw, passed).items():
        for task, (first, second) in TASKS.items():
            used = np.isin(labels, first + second)
            y = np.isin(labels[used], second)
            predicted = cross_val_predict(classifier, X[used], y, groups=runs[used], cv=LeaveOneGroupOut())
            correct[task][method] = predicted == y
    return {"correct": correct, "fits": len(labels), "unconverged": features["unconverged"]}


def interval(values, sign=""):
    """The mean over subjects with its 95% t interval, in percent."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{100 * np.mean(values):{sign}.1f} ± {100 * half:.1f}"


def section(task, subjects):
    accuracy = {method: np.array([np.mean(one[method]) for one in subjects]) for method in subjects[0]}
    count = sum(len(one[REFERENCE]) for one in subjects)
    by_luck = (stats.binom.ppf(0.95, count, 0.5) + 1) / count
    rows = [
        [
            method,
            interval(values),
            f"{100 * values.min():.0f} to {100 * values.max():.0f}",
            "" if method == REFERENCE else interval(values - accuracy[REFERENCE], "+"),
        ]
        for method, values in accuracy.items()
    ]
    best = max(accuracy, key=lambda method: accuracy[method].mean())
    clear = stats.ttest_rel(accuracy[CHOSEN], accuracy[REFERENCE]).pvalue < 0.05
    verdict = (
        f"The highest mean is that of **{best}**. These subjects {'can' if clear else 'cannot'} tell the chosen "
        f"fractional features from {REFERENCE}."
    )
    if accuracy[CHOSEN].mean() < by_luck:
        verdict += " The chosen features are no better than guessing."
    return [
        f"## {task}",
        f"{count} trials. Chance is 50%, and guessing reaches {by_luck:.0%} less than one time in twenty.",
        table(["features", "mean", "subjects' range", f"minus {REFERENCE}"], rows),
        verdict,
    ]


def protocol(fits, unconverged):
    return f"""## Protocol

Every choice here was fixed before any accuracy was seen, or is made inside the training run.

- **Data.** PhysioNet's EEG Motor Movement/Imagery Dataset, subjects 1 to 7 and 16 to 24, runs 3 and 7 (opening and
  closing the left or right fist), on 12 channels over the motor cortex. A trial is the {DURATION} s from {OFFSET} s
  after its cue.
- **Validation.** One classifier a subject, trained on one run and tested on the other, both ways round.
- **Classifier.** Linear discriminant analysis with Ledoit-Wolf shrinkage and equal priors, for every row.
- **Fractional.** `FractionalFeatures` with its defaults (EM, one lag) on unfiltered trials: 12 orders, 144 couplings
  and 12 noise levels, standardised on the training run. All the fits are used, and {fits - unconverged} of the {fits}
  converged.
- **Chosen in the fold.** The features with the highest F statistic in the training run. Their number is one of
  {", ".join(map(str, COUNTS))}, by three-fold cross-validation inside that run.
- **Band power.** Log Welch power of each channel at 8 to 13 Hz and 13 to 30 Hz.
- **CSP.** MNE's common spatial patterns, 4 components, after an 8 to 30 Hz band-pass.

The fractional features see the whole band, while the others see 8 to 30 Hz. No artefacts were removed, so slow eye
movements and muscle activity that go with the task can help them: accuracy here is not evidence of a cortical network.
"""


def main():
    mne.set_log_level("error")
    results = [remembered(f"classification_{subject}", partial(score, subject)) for subject in SUBJECTS]
    write_page(
        "classification.md",
        "# Classifying tasks from fitted parameters",
        "Can a trial's orders, coupling and noise tell what the subject was doing? Each table gives the percentage of "
        f"held-out trials classified correctly. A mean has its 95% t interval over the {len(SUBJECTS)} subjects.",
        *(part for task in TASKS for part in section(task, [one["correct"][task] for one in results])),
        protocol(*(sum(one[key] for one in results) for key in ("fits", "unconverged"))),
        "`python reports/scripts/classification.py` wrote this page.",
    )


if __name__ == "__main__":
    main()
