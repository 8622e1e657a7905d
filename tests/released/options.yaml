# Options of RISE-SLAM, for --config. One that is left out keeps its default.

# Close loops. Without them the system only explores.
loops: true

# once: a run per relocalization phase. continuous: whenever there is news.
backend: continuous

# Never wait for the backend. Runs are then not repeatable.
realtime: false

# The speed assumed of the backend. It sets the budget, and the feedback delay of a repeatable run.
backend_gflops: 25

# The share of sensor time that the continuous backend may work.
backend_duty: 0.1

# The least time between runs of the continuous backend.
backend_interval_s: 0.4

# A loop closure that moves the pose by more than this makes the backend relinearize.
relinearize_above_m: 1

# So does a factor larger than this that has doubled since the last time, which clears its fill-in.
relinearize_above_nonzeros: 16000000

# Magnitude of gravity.
gravity_m_s2: 9.81

# Noise of an observation (the paper: 1.5).
pixel_sigma_px: 1

# Multiplies the IMU's calibrated noise densities.
imu_noise_scale: 1

# Raise the IMU's noise under vibration, and detect and model tracks that drift.
adapt_noise: true

# Hold the position while the image shows no parallax.
zero_velocity_updates: true

# Keyframes in the window (the paper: 10).
window_poses: 10

# Time between keyframes. Other frames update the estimate and are then marginalized.
keyframe_interval_s: 0.2

# The same where the map has most of what is in view, so that it grows slowly there.
mapped_keyframe_interval_s: 1

# Keyframes after which a track that is no landmark is split, if the window is longer (the paper: 20).
max_track_length: 20

# Tracks used at a keyframe (the paper: 40).
max_tracks_per_step: 100

# Landmarks made at a keyframe.
max_new_landmarks: 40

# Landmarks followed in the window in exploration.
max_landmarks: 50

# The same in relocalization.
max_landmarks_in_relocalization: 30

# Sightings of the map used at a keyframe.
max_map_sightings: 100

# The same for other frames. The backend's work grows with its cube.
max_map_sightings_between_keyframes: 20

# A track becomes a landmark only if its depth is known to this share.
max_depth_uncertainty: 0.1

# A landmark starts a relocalization only if unseen this long (the paper: 15). At least 5 with backend once.
loop_min_age_s: 0

# Sightings that must agree to close a loop. With backend once, 2.5 times as many to leave exploration.
loop_min_sightings: 12

# A loop is refused if it implies a drift of more than this share of the way travelled.
max_drift_share: 0.03

# For comparison only: take the map as exact, as keyframe systems do. The covariance is then far too small.
map_is_known: false

# Estimate the camera-IMU time offset.
estimate_time_offset: false

# Estimate the camera-IMU transform.
estimate_extrinsics: false

# Prior of the estimated time offset.
time_offset_sigma_s: 0.02

# Prior of the estimated lever arm.
extrinsic_position_sigma_m: 0.03

# Prior of the estimated rotation.
extrinsic_rotation_sigma_rad: 0.02

# The image pipeline.
vision:
  # Tracks to keep alive. Points found again in the map may add a third more.
  tracks: 180

  # Follow image patches. Otherwise match ORB descriptors alone.
  lucas_kanade: true

  # A track ends this far from its epipolar line.
  outlier_threshold_px: 1

  # Keep keyframes, and recognize their places.
  place_recognition: true

  # A place seen more recently than this makes no loop.
  min_loop_age_s: 5

  # Descriptor matches that must agree on a place's geometry.
  min_loop_matches: 15

  # Images that may be in the pipeline at once.
  queued_images: 8
