camera_model: pinhole
intrinsics: [200, 200, 160, 120]
resolution: [320, 240]
distortion_model: none
T_imu_cam: [0,0,1,0, -1,0,0,0, 0,-1,0,0]
gyroscope_noise_density: 1.0e-4
gyroscope_random_walk: 2e-5
accelerometer_noise_density: 0.003
accelerometer_random_walk: 0.004
