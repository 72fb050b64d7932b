"""Static feedback that steers to a saddle.

block           designs the stabilizer, and is the python-control system
lqr_comparison  chooses its form, and holds it against the linear regulator
policy          the inputs at a state: estimate the costates, and maximize the Hamiltonian
maximizer       the same in microseconds, where the model has a trace
manifold        the costates of `method="global"`
"""
