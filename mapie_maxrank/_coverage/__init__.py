"""Tables of coverage by group, for the rows of a regressor and for forecast paths."""
