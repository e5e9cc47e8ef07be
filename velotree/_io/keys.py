"""Columns that the recipe writes."""

RUN, DEPTH = "velotree_recipe_run", "velotree_recipe_depth"
