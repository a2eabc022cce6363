"""The arguments of a sweep's stage, as places in its array of words."""

ROWS, COLUMNS, PITCH, FIRST_ROW, PLANE, NUMBERS, PREFETCH, SLOTS = range(8)
"""PITCH is the row length of the staged fields; NUMBERS points to the addresses of the run-time values;
PREFETCH to the input rows that the next plane will need; from SLOTS on come the planes' addresses."""
