"""Step 1, read: from tables, lists and tensors to arrays in the targets' order.

This is the only step that knows about containers and column names.
"""
