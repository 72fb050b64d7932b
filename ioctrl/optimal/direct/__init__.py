"""Direct transcription: the path as one nonlinear program.

A guess (`guesses`) is put on a mesh (`mesh`, `trajectory`), and makes a program (`transcription`).
`local` solves that, by `newton` or `ipopt`. `accuracy` then lengthens its `horizon` and repeats its
`refinement`, and `result` reads the path from it.
"""
