"""The user's models: copying them, folds, fitting them and calling them."""
