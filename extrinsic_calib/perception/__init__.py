"""What several methods find in measurements: checkerboards, planes, lines, features and odometry."""
