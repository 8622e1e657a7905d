# RISE-SLAM as Ke, Wu and Roumeliotis describe it: rise_slam SEQUENCE --config examples/config/paper.yaml
backend: once
split_at_loops: true
loop_min_age_s: 15
pixel_sigma_px: 1.5
window_poses: 10
max_track_length: 20
max_tracks_per_step: 40
# What the paper does not have.
self_calibration: false
adapt_noise: false
negligible_information: 0
mapped_keyframe_interval_s: 0
relinearize_above_m: 1.0e+9
relinearize_above_nonzeros: 2000000000
# For images: 300 ORB features, matched by their descriptors.
vision:
  tracks: 300
  lucas_kanade: false
  min_loop_age_s: 15
