"""`fit_system`, by the prediction-error method (Ljung, 1999). Each part uses only those above it.

simulation/     a model's path through the samples, with the derivatives of each step
experiments     the model on its records, as a function of the unknowns
likelihood/     output error, multiple shooting, or the Kalman filter
search/         descents from several guesses, and the other solutions that fit as well
report/         the doubts, the result, and what is worked out from it later
fit             the call, which reads the arguments
"""
