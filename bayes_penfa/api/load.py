"""Open what `save` wrote."""

import os

from bayes_penfa.api.efa import Exploration
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.invariance import Invariance
from bayes_penfa.api.posterior import Posterior
from bayes_penfa.reading.decoding import existing_file
from bayes_penfa.storage import archive
from bayes_penfa.storage.fit_records import read_estimate, read_solution


def load(path: str | os.PathLike[str]) -> Fit | Exploration | Posterior | Invariance:
    """Open a saved result. Nothing in the file is ever run.

    Parameters
    ----------
    path : str or path
        A file from a result's `save`, of this release or an earlier one.

    Returns
    -------
    Fit, Exploration, Posterior or Invariance
    """
    file = existing_file(path)
    with archive.reporting_damage(file):
        manifest = archive.unpack(file.read_bytes())
        if manifest["kind"] == "efa":
            return Exploration(read_solution(manifest))
        if manifest["kind"] == "posterior":
            return Posterior._read(manifest)
        if manifest["kind"] == "invariance":
            return Invariance._read(manifest)
        return Fit(read_estimate(manifest["estimate"]), manifest["syntax"])
