"""SEG-Y post-stack cubes: x runs along a trace, y across the traces of a line, z across lines."""
