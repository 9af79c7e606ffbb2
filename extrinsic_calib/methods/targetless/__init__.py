"""What `motion` and `refine` share: calibration with no target, after Liao, Liu, Tai and Ye (2017)."""
