# A rig file for the corner method. Only the first setting is needed; the rest show their defaults.
# sphere.yaml explains those that every method has.

method: corner

# One sigma of how the room differs from an ideal corner. Each is estimated under this prior.
# Zero means that it is exact.
angle_tolerance_deg: 1.0  # between its planes
skirting_tolerance: 0.02  # metres from each visible edge to where its planes meet
