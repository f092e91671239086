"""The No-U-Turn sampler, on a compiled density or on PyMC's."""
