"""Many runs at once, one in each lane of the processor's vectors.

A whole step is written as graphs without branches, and compiled lane-wide. A run that needs more
than that, such as a stiff one, is handed back for the ordinary solver.
"""
