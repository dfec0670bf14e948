"""A season's tables, by subject. `methods` lists them, and `estimators` does their statistics."""
