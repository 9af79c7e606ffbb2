"""What the board, wall and corner methods share.

In each, a camera sees the pose of a rigid structure, and range sensors see patches of its planes.
"""
