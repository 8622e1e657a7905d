# For the KITTI odometry sequences: rise_slam SEQUENCE --config examples/config/kitti.yaml
# Its IMU data was interpolated, so the samples do not show their noise, and the gyro lags the camera.
estimate_time_offset: true
adapt_noise: false
imu_noise_scale: 0.3
pixel_sigma_px: 3
# At four frames a second a point often goes unmatched for a frame or two, which is no loop.
loop_min_age_s: 15
