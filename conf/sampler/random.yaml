# Independent draws: a baseline.
name: random
