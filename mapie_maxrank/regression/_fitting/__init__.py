"""Copying and fitting the user's models."""
