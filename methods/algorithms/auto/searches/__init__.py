"""The searches for mass, each a `Learner` that adds to the survey. `recipe.py` lists them."""
