# As measured while running. Pass this file as params_file, or with --params.
# Each +/- is a 95 % bound. The rotation is x, y, z, w, and times are in seconds.
# w_camera = R (gyro_scale * w_imu - gyro_bias), and t_imu = t_camera + time_offset.
/**:
  ros__parameters:
    imu:
      estimate: all  # these are starting values, and the bias changes at each power-up
      rotation_to_camera: [0.453290, -0.535706, 0.515102, 0.492156]  # +/- 0.43 deg
      time_offset: 0.000000  # +/- 0.50 ms
      gyro_scale: 1.000000000  # +/- 1.01 %
      gyro_bias: [0.004343, -0.003098, 0.001222]  # +/- 0.0027 rad/s
    camera:
      readout_time: 0.000000  # +/- 2.00 ms
