"""Internal. Load flow in phase coordinates, radial or looped.

A node is one conductor of a bus. Voltages are per unit of the bus's nominal voltage to ground, and currents are scaled
so that V conj(I) is in kVA. Ground is the node after the last, and always at 0.
"""
