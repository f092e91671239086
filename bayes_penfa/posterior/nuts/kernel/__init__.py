"""The log posterior and its gradient, compiled once for all models.

Compiling a PyMC graph takes far longer than sampling from it, and has to be redone for each model.
These loops take the model as records, so numba compiles them once and keeps the result on disk. The
tests hold them to the PyMC graphs.
"""
