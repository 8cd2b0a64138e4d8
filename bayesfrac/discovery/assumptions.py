"""What a discovery rests on, in plain sentences."""

from itertools import compress

import pandas as pd

from bayesfrac.base.phrases import counted, listing
from bayesfrac.discovery.comparison import Comparison
from bayesfrac.discovery.forms import ADDED, AT_SENSORS, DRIVING, ONE_STEP
from bayesfrac.discovery.terms import LAGS, LATE, NOISY

_CAUSES_ACT = {
    DRIVING: "drive the channels through the channels' own dynamics",
    ADDED: "add to the channels, and pass along their links",
    AT_SENSORS: "add to what the sensors see, and go no further",
    ONE_STEP: "add to what the sensors see, and go no further",
}
_SENSORS = {
    NOISY: "The sensors seem to add noise of their own.",
    LATE: "The sensors seem to add noise, and each to lag by its own time.",
}
_NOTABLE_DISPERSION, _NOTABLE_TEMPERATURE = 1.25, 3.0


def assumptions(comparison: Comparison, channels: list[str], hidden: pd.Series) -> tuple[str, ...]:
    best = comparison.best.centre
    sentences = [
        f"Links are taken to be few, linear and steady, and to act within {LAGS} samples.",
        "Of two explanations that fit alike, the simpler counts for more. So a hidden cause that one channel shows "
        "without noise cannot be told from that channel.",
        f"Up to {counted(len(hidden) - 1, 'hidden cause')} could be told apart. They may drive each other, but no "
        "channel drives them.",
    ]
    if len(channels) == 2:
        sentences[1] = "With two channels, a hidden cause often fits as well as a link. Then each gets even odds."
    if inputs := list(compress(channels, best.terms.inputs)):
        sentences.append(
            f"No channel's past predicts {listing(inputs)}, so nothing is taken to act on them. Their links count "
            "what they reach through ties too."
        )
    if best.terms.m:
        sentences.append(f"In the most probable explanation, hidden causes {_CAUSES_ACT[best.form]}.")
    if best.form == ONE_STEP and best.graph.links.any():
        sentences.append("There, a link passes on only its source's own part, and not what the source received.")
    if best.terms.sensors in _SENSORS:
        sentences.append(_SENSORS[best.terms.sensors])
    if comparison.dispersion > _NOTABLE_DISPERSION:
        sentences.append(
            "The data has gaps, or varies more than the model expects, so "
            f"every {comparison.dispersion:.1f} samples are counted as one."
        )
    if comparison.temperature > _NOTABLE_TEMPERATURE:
        sentences.append("Searches from different starts ended on different graphs. Links count as far as they agree.")
    return tuple(sentences)
