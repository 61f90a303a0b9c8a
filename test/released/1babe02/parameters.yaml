/**:
  ros__parameters:
    imu.rotation_to_camera: [0.45328967771603756, -0.535705982755317, 0.5151019064954973, 0.4921560667521583]
    detector.type: "aruco"
    detector.aruco.dictionary: "DICT_4X4_50"
