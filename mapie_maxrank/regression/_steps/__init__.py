"""The steps that follow predicting: score, calibrate (or track) and bound."""
