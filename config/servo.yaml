# The simulator's rig, with the controller switched on. servo.launch.py reads it before params_file.
/**:
  ros__parameters:
    imu.rotation_to_camera: [0.453289678, -0.535705983, 0.515101906, 0.492156067]
    detector.type: aruco
    detector.aruco.dictionary: DICT_4X4_50
    ibvs.enabled: true
