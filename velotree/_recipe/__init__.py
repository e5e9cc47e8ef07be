"""From counts to velocity.

`pp.recipe_velocity` goes through `sources`, `fitted_counts`, `neighbours`, `moments`, then
`steady_state` or `dynamical`, and `layers` and `entries`. `scvelo_calls` has what the models share.
"""
