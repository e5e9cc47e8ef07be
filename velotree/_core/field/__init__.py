"""1. The field: cells in a small space, their landmarks and neighbours, and denoised velocity."""
