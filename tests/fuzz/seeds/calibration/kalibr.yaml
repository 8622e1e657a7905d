lens: &lens
  camera_model: pinhole
  distortion_coeffs: [0.01, 0, 0, 0]
  distortion_model: equidistant
  intrinsics: [400, 401, 320, 200]
  resolution: [640, 400]
cam0:
  <<: *lens
  T_cam_imu: [[0,-1,0,0.2], [0,0,-1,0.3], [1,0,0,-0.1], [0,0,0,1]]
  timeshift_cam_imu: -0.005
  line_delay: 1e-5
cam1:
  <<: [*lens]
  T_cn_cnm1: [1,0,0,-0.1, 0,1,0,0, 0,0,1,0]
  timeshift_cam_imu: 0.005
  rostopic: /right
imu0:
  gyroscope_noise_density: 1.0e-4
  gyroscope_random_walk: 2e-5
  accelerometer_noise_density: 0.003
  accelerometer_random_walk: 0.004
  time_offset: 0.001
  T_i_b: [1,0,0,0, 0,1,0,0, 0,0,1,0]
  accelerometers:
    M: [[1,0,0],[0,1,0],[0,0,1]]
  gyroscopes:
    C_gyro_i: [[1,0,0],[0,1,0],[0,0,1]]
