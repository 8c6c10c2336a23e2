"""The candidates that `auto` races. `recipe.py` lists them."""
