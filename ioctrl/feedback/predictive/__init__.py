"""Model predictive control: any problem, solved again at each sample.

A step passes through these files in order:

    block             the python-control system, which reads the signals and warns
    state             the last plan, which is the block's state and the next solve's warm start
    planner           tries each initial guess, refines the plan, and falls back if there is none
    terminal_cost     what the states at the end of the horizon are worth
    horizon           the problem over the horizon, with its initial guesses and its scaling
    soft_constraints  its state bounds and constraints, as rows with slacks
    discretization    one sample of a continuous plant, by Runge-Kutta steps or by `collocation`
    program           all of that as a nonlinear program
    sqp               solves the program
"""
