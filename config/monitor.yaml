# The monitor's own settings, at their defaults. It also takes those of refine.yaml.
method: monitor
knock_limit_deg: 0.12   # a sudden turn beyond this is an alarm; a slow one, beyond rotation_limit_deg
auto_apply: false       # true puts a new pose on TF without waiting for the accept service
max_shift: 0.15         # metres from the pose at the start; a larger change is never applied
max_turn_deg: 5.0
tf_rate: 0.0            # above zero, broadcast on /tf at this rate instead of on /tf_static
