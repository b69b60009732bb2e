# Exact answers where they exist, and simulation for the rest.
name: auto
