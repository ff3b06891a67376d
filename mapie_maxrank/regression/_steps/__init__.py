"""The steps that follow predicting: score, calibrate (or track) and bound.

Plain arrays pass between them, and ``_pipeline`` joins them. None of them knows which
regressor is calling.
"""
