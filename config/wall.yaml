# A rig file for the wall method. Only the first three settings are needed; the rest show their defaults.
# sphere.yaml explains those that every method has, and board.yaml those of the board.

method: wall
board: 9x6
square: 0.08

structure: planes         # every plane that the scans support; or two_planes, line or plane
sector_deg: []            # such as [-45, 45]: look only from that azimuth, anticlockwise, to the other
