"""From counts to velocity.

`pp.recipe_velocity` goes through `sources`, `fitted_counts`, `neighbours`, `moments`, then
`steady_state` or `dynamical`, and `layers` and `annotations`. The models share `scvelo_calls`.
"""
