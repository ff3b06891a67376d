"""What the regressors share: two ways to choose rows, their state and its storage."""
