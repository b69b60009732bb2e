"""Static analysis of a model. Each question about it has one answer here, for engines, studies and the search alike."""

from components.model.features import CORE

# What dependence, symmetry, repairability, submodels and simplification have all been taught.
ANALYSED = CORE
