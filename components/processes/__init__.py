"""The model in motion, as SimPy processes: the readable reference for docs/behaviour.md.

`equipment.Equipment` is one history. Each element, the session switcher and every other timer is a process, and each of
their events is followed by reconfiguration until the state has settled.
"""
