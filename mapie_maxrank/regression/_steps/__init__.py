"""The steps that follow reading: predict, score, calibrate and bound.

Plain arrays pass between them. None of them knows which regressor is calling.
"""
