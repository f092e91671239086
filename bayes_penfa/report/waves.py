"""The words on a sample's waves."""

import numpy as np

from bayes_penfa.samples.panel.waves import Waves
from bayes_penfa.samples.sample import Sample


def wave_words(sample: Sample, waves: Waves) -> str:
    """The waves in their order, each with the number of people who took part."""
    answered = ~np.isnan(np.vstack(sample.group_rows("A model over time")))
    words = []
    for label, own in zip(waves.labels, waves.copies, strict=True):
        count = answered[:, np.isin(sample.variables, list(own.values()))].any(axis=1).sum()
        words.append(f"{label} ({count:,})")
    return ", ".join(words)


def wave_sentences(sample: Sample) -> list[str]:
    """What a methods paragraph says of the waves, if there are any."""
    if sample.waves is None:
        return []
    return [
        f"Each observation was a person, measured in up to {len(sample.waves.labels)} waves, with "
        f"these numbers of people: {wave_words(sample, sample.waves)}. The measurement model was "
        "repeated in each wave. The factors covaried freely across the waves, and so did each "
        "item's residual with itself."
    ]
