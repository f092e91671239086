"""Open what `save` wrote."""

import os

from bayes_penfa._helpers.float_errors import usual_float_errors
from bayes_penfa.api.exploration import Exploration
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.invariance import Invariance
from bayes_penfa.api.moderated_invariance import ModeratedInvariance
from bayes_penfa.api.posterior import Posterior
from bayes_penfa.reading.decoding import existing_file
from bayes_penfa.storage import archive

_KINDS: dict[str, type[Fit | Exploration | Posterior | Invariance]] = {
    "efa": Exploration,
    "posterior": Posterior,
    "invariance": Invariance,
    "moderated": ModeratedInvariance,
}


@usual_float_errors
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
        return _KINDS.get(manifest["kind"], Fit)._read(manifest)
