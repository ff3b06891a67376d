"""Checks for users' mistakes. They warn or refuse, and never change a result."""
