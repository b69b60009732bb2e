# The reference simulator, with a SimPy process for each element.
name: simpy
