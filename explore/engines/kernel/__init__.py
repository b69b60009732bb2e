"""The model as tables, and the one step function that the exact engine and the fast simulator share.

`tables` turns a model into numbers, `machine` lays out the state, `step` moves it on by one event, and `compiler` turns
such plain functions into machine code when a job is large enough to need it.
"""
