"""The published method (Maignant, Conrad and von Tycowicz 2026), on arrays.

Step 1 is in `denoising`, step 2 in `integration`, the parameters of step 3 in `bandwidths`, and
step 4 in `joining_rules`. `convergence` chooses parameters by where the curves end.
"""
