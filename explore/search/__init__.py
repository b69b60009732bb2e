"""Searching a design space: proofs where the structure allows, Optuna elsewhere."""
