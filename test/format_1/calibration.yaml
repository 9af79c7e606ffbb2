# Each pose is T_reference_sensor: p_reference = R p_sensor + t, as in TF. Metres and seconds.
# The covariance is row-major: x y z, then turns about the reference's x y z, in radians.
format_version: 1
reference_frame: lidar
method: sphere
target: {radius: 0.25}
notes: []
sensors:
  lidar:
    verdict: good
    translation: {x: 0.0, y: 0.0, z: 0.0}
    rotation: {x: 0.0, y: 0.0, z: 0.0, w: 1.0}
    covariance: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    time_offset: 0.0
    left_out_error: 0.003377764753141981
    views: 12
    coverage: {places: 12.0, depth: 2.66, width: 2.55, height: 1.1}
  camera_optical_frame:
    verdict: good
    translation: {x: 0.10050454084264746, y: 0.24916075719052574, z: -0.09795835375623366}
    rotation: {x: -0.5002488138657768, y: 0.4999707053148507, z: -0.49995777579940426, w: 0.499822609003001}
    covariance: [0.00011131877599577818, 1.118670930263684e-05, 7.749248461717419e-06, 1.671609831343497e-07, 1.8477293332006571e-06, -2.418576776299833e-06,
      1.118670930263684e-05, 1.2363876052878645e-05, 2.9555419981594823e-06, 7.918932924320007e-08, 6.995741791397006e-07, -2.7979562096673332e-06,
      7.749248461717419e-06, 2.9555419981594823e-06, 1.0339720520295494e-05, 3.548289232850576e-07, 2.475233811698375e-06, -7.313345995701944e-07,
      1.671609831343497e-07, 7.918932924320007e-08, 3.548289232850576e-07, 5.569999323901364e-07, 6.490049853303202e-08, -1.2633981562100692e-08,
      1.8477293332006571e-06, 6.995741791397006e-07, 2.475233811698375e-06, 6.490049853303202e-08, 6.375573657768393e-07, -1.6876119010426204e-07,
      -2.418576776299833e-06, -2.7979562096673332e-06, -7.313345995701944e-07, -1.2633981562100692e-08, -1.6876119010426204e-07, 6.842132763930162e-07]
    time_offset: 0.0
    left_out_error: 0.0029387308681758937
    views: 12
    coverage: {places: 12.0, depth: 2.68, width: 2.55, height: 1.08}
    advice: ["At worst, its error could reach 43 mm and 0.21\xB0; more varied data would lessen that."]
rig:
  lidar: {kind: lidar, source: /lidar/points}
  camera_optical_frame:
    kind: camera
    source: /camera/image_raw/compressed
    camera:
      width: 800
      height: 500
      fx: 540.0
      fy: 540.0
      cx: 403.2
      cy: 246.7
      model: plumb_bob
      distortion: [-0.14, 0.05, 0.0004, -0.0003, 0.0]
      rectification: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
tf:
- parent: camera_link
  child: camera_optical_frame
  translation: {x: 0.0, y: 0.0, z: 0.0}
  rotation: {x: -0.5, y: 0.5, z: -0.5, w: 0.4999999999999999}
