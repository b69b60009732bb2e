# A genetic algorithm: cheap for each trial, and good with several objectives.
name: nsga2
population: 20
