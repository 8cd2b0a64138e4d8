"""Does pooling help, are its intervals and tests right, and what does it find in real EEG? Writes groups.md."""

import warnings
from functools import partial

import groups_eeg as eeg
import groups_joint as joint
import groups_simulated as simulated
import numpy as np
import pandas as pd
from common import remembered, table, write_page

import bayesfrac as bf

REPLICATES, PAIRED, WITH_LATENT = 100, 20, 2
FMRI_SETS = 6
KINDS = {"links": "links", "own": "own coupling", "orders": "orders", "all": "all"}


def mean(results, *keys):
    values = results
    for key in keys:
        values = [one[key] for one in values]
    return float(np.mean(values))


def cohort_test():
    paired = [remembered(f"groups_two_{seed}", partial(simulated.two_conditions, seed)) for seed in range(PAIRED)]
    alone = [one["first_alone"] for one in paired]
    single = alone + [
        remembered(f"groups_one_{seed}", partial(simulated.one_condition, seed)) for seed in range(PAIRED, REPLICATES)
    ]
    hidden = partial(simulated.two_conditions, subjects=10, length=1000, n_latent=2, feedback=False)
    latent = [remembered(f"groups_latent_{seed}", partial(hidden, seed)) for seed in range(WITH_LATENT)]

    def errors(name, pooled, fits):
        rmse = [np.sqrt([mean(pooled, "pooled", kind), mean(fits, "separate", kind)]) for kind in ("links", "all")]
        return [name, len(pooled), *(f"{ours:.3f} / {theirs:.3f} = **{ours / theirs:.2f}**" for ours, theirs in rmse)]

    def coverage(name, results, key):
        return [name, len(results), *(f"{mean(results, key, kind):.1%}" for kind in KINDS)]

    def tests(name, results, key):
        false = [one[key]["false"] for one in results]
        error = np.std(false, ddof=1) / np.sqrt(len(false))
        return [name, len(results), f"{mean(results, key, 'power'):.1%}", f"{np.mean(false):.1%} ± {error:.1%}"]

    return [
        "## Simulated cohorts",
        f"Each replicate draws a network of six channels, and {simulated.SUBJECTS} subjects of {simulated.LENGTH} "
        f"samples whose every coupling departs from it with sd {simulated.SPREAD}. In a second condition one link "
        f"grows by {simulated.CHANGE}. The first {PAIRED} replicates use the default fit. The others have one "
        "condition and unshrunk fits, which are quicker; a group leaves out each fit's prior either way. "
        "The rows with latent nodes "
        "have two of them, 10 subjects of 1,000 samples and `feedback=False`, and are too few for more than a glance.",
        "**Each subject's coupling**, as the RMSE after pooling over that of the separate fits:",
        table(
            ["group", "replicates", "links", "with own coupling"],
            [
                errors("one condition", alone, paired),
                errors("two conditions", paired, paired),
                errors("latent nodes", latent, latent),
            ],
        ),
        "**90% intervals** that hold the truth:",
        table(
            ["of", "replicates", *KINDS.values()],
            [
                coverage("the population", single, "population"),
                coverage("the contrast", paired, "contrast"),
                coverage("the population, latent nodes", latent, "population"),
            ],
        ),
        f"Those of the subjects' own links hold it {mean(single, 'subjects'):.1%} of the time. The spread of the links "
        f"is put at {mean(single, 'spread'):.3f}. Of the {len(single)} groups, "
        f"{mean(single, 'converged'):.0%} converged and {mean(single, 'outlying'):.0%} named an outlier, of which "
        "there are none.",
        "**`check_links` at a false discovery rate of 5%**, with the standard error of the share that is false:",
        table(
            ["links of", "replicates", "real ones found", "share of those found that is false"],
            [tests("the population", single, "links"), tests("the contrast", paired, "change")],
        ),
    ]


def against_nuts():
    result = remembered("groups_joint", joint.agreement)
    rows = [
        [
            name.replace("subject_", "subjects' "),
            len(one["gaps"]),
            f"{np.mean(one['gaps']):.2f}",
            f"{max(one['gaps']):.2f}",
            f"{min(one['ratios']):.2f} to {max(one['ratios']):.2f}",
        ]
        for name, one in result["kinds"].items()
    ]
    return [
        "## Against NUTS on the full joint model",
        f"{joint.SUBJECTS} subjects of 2 channels and {joint.LENGTH} samples. NUTS sees every sample, and draws each "
        "subject's coupling, orders, means and noise under the group's priors. Its one chain of 1,000 draws has a "
        f"largest split R-hat of {result['rhat']:.2f} and {result['divergences']} divergences. A gap is the distance "
        "between the two posterior means, in NUTS's standard deviations.",
        table(["parameters", "count", "mean gap", "largest gap", "our sd over NUTS's"], rows),
    ]


def fmri():
    rows = []
    for lags in (1, 2):
        sets = [
            remembered(f"groups_fmri_{lags}_{ten}", partial(simulated.fmri_areas, ten, lags=lags))
            for ten in range(FMRI_SETS)
        ]
        areas = [[one[key] for one in sets] for key in ("strength", "p")]
        spans = [f"{np.mean(one):.3f} ({min(one):.3f} to {max(one):.3f})" for one in areas]
        rows.append([lags, *spans, f"{mean(sets, 'found'):.1f} of 8", f"{mean(sets, 'false'):.1f} of 48"])
    return [
        "## Simulated fMRI",
        "Network 6 of Sanchez-Romero et al. (2019): 60 subjects, as six sets of ten. The table has the area under the "
        "ROC curve, as the mean and range over the sets. Granger's test on ten subjects pooled scores 0.94.",
        table(["lags", "ranked by strength", "ranked by p", "real links found", "absent links found"], rows),
        "The ranking is good, but `found` holds no false discovery rate here. The signal is a smoothed and noisy view "
        "of the network, so a region helps to predict those that drive it, alike in every subject. Pooling cannot "
        "remove an error that all subjects share.",
    ]


def halves():
    splits = [
        remembered(f"groups_split_{split}", lambda s=split: eeg.split_links(s).to_dict("list"))
        for split in range(eeg.SPLITS)
    ]
    p = np.ravel([one["p"] for one in splits])
    return [
        "## Real EEG",
        f"PhysioNet's motor dataset: {len(eeg.SUBJECTS)} subjects, runs 3 and 7, 12 channels over the motor cortex, "
        f"unfiltered. A trial is the {eeg.DURATION} s from {eeg.OFFSET} s after its cue, and a fit has {eeg.LAGS} lags "
        "and about 15 trials.",
        "### Where nothing differs",
        f"Each subject's rest trials are dealt into two halves, in {eeg.DEALS} ways. A split takes one of each "
        "subject's deals and names its halves at random, so the splits share fits. The contrast between the halves "
        f"found anything in **{sum(any(one['found']) for one in splits)} of {eeg.SPLITS}** splits. Of its {len(p):,} "
        f"p-values, {np.mean(p < 0.05):.1%} are below 0.05, {np.mean(p < 0.01):.1%} below 0.01 and "
        f"{np.mean(p < 0.001):.2%} below 0.001.",
    ]


def movement():
    result = remembered("groups_movement", eeg.rest_against_movement)
    both, first, second = (pd.DataFrame(one) for one in result["links"])
    shown = both[both["found"] | first["found"] | second["found"]].sort_values("p").index

    def cell(links, row):
        text = f"{links['p'][row]:.2g}"
        return f"**{text}**" if links["found"][row] else text

    rows = [
        [
            f"{both['source'][row]} → {both['target'][row]}",
            f"{both['strength'][row]:+.3f}",
            *(cell(one, row) for one in (both, first, second)),
        ]
        for row in shown
    ]
    orders, changes = (pd.DataFrame(result[key], result["channels"]) for key in ("orders", "order_changes"))
    moved = changes[(changes["lower"] > 0) | (changes["upper"] < 0)]
    moves = ", ".join(f"{channel} {value:+.2f}" for channel, value in moved["mean"].items()) or "none"
    repeated = second["p"][first["found"]] < 0.05
    return [
        "### Movement less rest",
        f"The population has {result['population_links']} of the {len(both)} possible links, and orders from "
        f"{orders['mean'].min():.2f} to {orders['mean'].max():.2f}. Movement changes {both['found'].sum()} links. "
        f"The orders whose change has a 90% interval without 0 are: {moves}. "
        f"The group says: {' '.join(result['status'])}",
        table(["link", "strength", "p, both runs", "p, run 3", "p, run 7"], rows),
        f"Bold is found at a false discovery rate of 5%. **Does run 7 repeat run 3?** Run 3 alone finds "
        f"{first['found'].sum()} links, run 7 finds {second['found'].sum()}, and both find "
        f"{(first['found'] & second['found']).sum()}. Of run 3's, {repeated.sum()} have p below 0.05 in run 7. Over "
        f"all links and lags, the two runs' changes correlate at {result['correlation']:.2f}.",
        "No artefacts were removed, and sensors mix their sources, so a changed link is not evidence of a changed "
        "cortical pathway.",
    ]


def main():
    warnings.simplefilter("ignore", bf.BayesfracWarning)
    write_page(
        "groups.md",
        "# Groups",
        "What `bf.group` gains, whether its intervals and tests can be trusted, and what it finds in real EEG. "
        "[docs/groups.md](../docs/groups.md) has the model, and [benchmark.md](benchmark.md) its speed.",
        *cohort_test(),
        *against_nuts(),
        *fmri(),
        *halves(),
        *movement(),
        "`python reports/scripts/groups.py` wrote this page.",
    )


if __name__ == "__main__":
    main()
