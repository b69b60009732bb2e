# The compiled simulator.
name: simulate
