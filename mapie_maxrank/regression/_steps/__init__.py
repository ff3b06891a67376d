"""The steps that follow reading: predict, score, calibrate (or track) and bound.

Plain arrays pass between them, and ``pipeline`` joins them. None of them knows which
regressor is calling.
"""
