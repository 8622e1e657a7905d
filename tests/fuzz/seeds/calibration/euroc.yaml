%YAML:1.0
sensor_type: camera
T_BS: !!opencv-matrix
	cols: 4
	data: [0,0,1,0.1, -1,0,0,0.2, 0,-1,0,0.3, 0,0,0,1]
resolution: [640, 400]
camera_model: pinhole
intrinsics: [400.5, 401, 320, 200]
distortion_model: radial-tangential
distortion_coefficients: [-0.2, 0.05, 1e-4, 0, 0.01]
readout_time: 0.01
imu0:
  gyroscope_noise_density: 1.0e-4
  gyroscope_random_walk: 2e-5
  accelerometer_noise_density: 0.003
  accelerometer_random_walk: 0.004
  imu_time_shift: 0.002
  Tw: [[1,0,0],[0,1,0],[0,0,1]]
  R_IMUtoACC: [[1,0,0],[0,1,0],[0,0,1]]
