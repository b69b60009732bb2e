"""The model as tables, and the one step function that the exact engine and the fast simulator share.

`tables` turns a model into the numbers of a `machine`, with `layout` and `circuit`. `step` moves a machine on by one
event, with `signals` and `upkeep`. `compiler` turns such plain functions into machine code when a job is large enough.
"""
