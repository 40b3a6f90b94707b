"""The algebra of rotations, which are stored as unit quaternions (w, x, y, z).

Except in `arrays`, a vector, quaternion or matrix is a tuple of its components, and each component
holds the values of many bodies at once. In a compiled kernel these are the lanes of one vector
register, and elsewhere they are a NumPy array. So each formula is written once for both.

Equation numbers are those of the preprint of Degond, Frouvelle and Merino-Aceituno (2017).
"""
