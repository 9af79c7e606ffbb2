# A rig file for the board method. Only the first three settings are needed; the rest show their defaults.
# sphere.yaml explains those that every method has.

method: board
board: 9x6                # inner corners, in either order: this board has 10 by 7 squares
square: 0.08              # metres
dictionary: ""            # for a ChArUco board, its markers, such as 5X5_100
# tag_spacing: 0.3        # for an AprilGrid; board then counts its tags, and square is a tag's side
circles: ""               # for a grid of circles, symmetric or asymmetric

square_tolerance: 0.005   # one sigma, as a fraction; it sets the scale of a rig with no range sensor
