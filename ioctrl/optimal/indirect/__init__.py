"""The indirect method: Pontryagin's conditions in states and costates, solved to a saddle.

`saddles` tries each saddle, and `continuation` finds it a guess. `boundary` solves from that, on a
`grid` of periods or by `collocation`, and gives a `saddle_path`.
"""
