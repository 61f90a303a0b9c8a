names:
  Bearings: [stamp_ns, ids, directions, sigma=, size=]
  Bearings.sigma: value
  Bearings.size: value
  Bearings.take: [self, rows]
  Camera: [width, height, fx, fy, cx, cy, model=, distortion=, rectification=]
  Camera.contains: [self, pixels, margin=]
  Camera.distortion: value
  Camera.from_field_of_view: [width, height, degrees]
  Camera.linearize: [self, directions]
  Camera.model: value
  Camera.project: [self, directions]
  Camera.rectification: value
  Camera.unproject: [self, pixels]
  Config: [camera=, imu=, detector=, flow=, observer=, target=, ibvs=, given=, mavlink=]
  Config.camera: value
  Config.detector: value
  Config.flow: value
  Config.given: value
  Config.ibvs: value
  Config.imu: value
  Config.mavlink: value
  Config.observer: value
  Config.target: value
  Config.updated: [self, values]
  Config.value: [self, name]
  Estimate: [stamp_ns, ids, directions, velocity, sigma, age, status, size=, has_gyro=, primary=, range=]
  Estimate.changed: [self, '**fields']
  Estimate.covariance: value
  Estimate.has_gyro: value
  Estimate.primary: value
  Estimate.range: value
  Estimate.size: value
  Estimate.take: [self, rows]
  Flow: [stamp_ns, interval_ns, ids, directions, velocity, sigma=, rate=]
  Flow.none: [stamp_ns]
  Flow.rate: value
  Flow.sigma: value
  Frame: [stamp_ns, gray, bgr=]
  Frame.bgr: value
  Frame.check: [self]
  InputError: [message, kind=]
  Observer: [config=, health=]
  Observer.add_detections: [self, bearings]
  Observer.add_flow: [self, flow]
  Observer.add_gyro: [self, stamp_ns, rate]
  Observer.admit: [self, stream, stamp_ns]
  Observer.estimate: [self, stamp_ns=]
  Observer.forecast: [self, stamp_ns]
  Observer.predict: [self, start_ns, end_ns]
  Observer.prepare: [self]
  Observer.replace_gyro: [self, stamps, rates, change=]
  Observer.reset: [self]
  Observer.revision: value
  Observer.use_filter: [self, start]
  Pipeline: [config, camera=, health=, stages=]
  Pipeline.add_detections: [self, bearings]
  Pipeline.add_flow: [self, flow]
  Pipeline.add_gyro: [self, stamp_ns, rate]
  Pipeline.add_image: [self, frame]
  Pipeline.add_pixels: [self, found]
  Pipeline.adopt: [self, findings]
  Pipeline.advance: [self]
  Pipeline.configure: [self, config]
  Pipeline.needs_stamps: value
  Pipeline.poll: [self]
  Pipeline.process_frames: [self]
  Pipeline.set_rotation: [self, rotation, source, is_guess=]
  Pipeline.skip_image: [self, stamp_ns]
  Pipeline.waits_for_gyro: value
  Status.DETECTED: 0
  Status.FLOW: 1
  Status.COASTING: 2
attributes:
  Observer: [health]
  Health: [problems]
  Pipeline: [health, observer]
  InputError: [kind]
executables:
  bearing_eqf: [bearing-eqf, feature_node, flow_node, observer_node, ibvs_node, mavlink_node]
commands:
  bearing-eqf run:
    positionals: [nodes*]
    flags: {--ros-args: values, -h: none, --help: none}
    required: []
  bearing-eqf replay:
    positionals: [input]
    flags: {-h: none, --help: none, --topic: values, --gyro: value, --params: values, -p: values, --output: value,
      --overwrite: none, --video: none}
    required: [--output]
  bearing-eqf check:
    positionals: [input]
    flags: {-h: none, --help: none, --topic: values, --gyro: value, --params: values, -p: values}
    required: []
  bearing-eqf calibrate:
    positionals: [input]
    flags: {-h: none, --help: none, --topic: values, --gyro: value, --params: values, -p: values}
    required: []
  bearing-eqf play:
    positionals: [input]
    flags: {--ros-args: values, -h: none, --help: none, --topic: values, --gyro: value}
    required: []
  bearing-eqf echo:
    positionals: [topic=]
    flags: {--ros-args: values, -h: none, --help: none, --rate: value, --once: none}
    required: []
  bearing-eqf simulate:
    positionals: []
    flags: {--ros-args: values, -h: none, --help: none, -s: values, --output: value, --live: none, --overwrite: none,
      --servo: none}
    required: []
  bearing-eqf demo:
    positionals: []
    flags: {-h: none, --help: none, -s: values, --params: values, -p: values, --output: value, --overwrite: none,
      --domain: value}
    required: []
  bearing-eqf servo:
    positionals: []
    flags: {-h: none, --help: none, -s: values, --params: values, -p: values, --output: value, --overwrite: none,
      --domain: value}
    required: []
  bearing-eqf paper:
    positionals: []
    flags: {-h: none, --help: none, --output: value, --overwrite: none, --runs: value, --seed: value,
      --outliers: value}
    required: []
  bearing-eqf parameters:
    positionals: []
    flags: {-h: none, --help: none, --markdown: none}
    required: []
  bearing-eqf:
    positionals: []
    flags: {-h: none, --help: none, --version: none}
    required: []
launch:
  observer.launch.py: [params_file, namespace, single_process, respawn, log_level, image, camera_info,
    imu, detections, controller, cmd_vel, mavlink, mavlink_url, use_sim_time, bag]
  servo.launch.py: [params_file, namespace, single_process, respawn, log_level, duration]
parameters:
  camera.calibration_file: {type: str}
  camera.name: {type: str}
  camera.rectified: {type: bool}
  camera.field_of_view:
    type: float
    limits: [0, 170]
  camera.readout_time:
    type: float
    limits: [0, 0.2]
  imu.enabled: {type: bool}
  imu.estimate:
    type: str
    choices: [missing, all, none]
  imu.rotation_to_camera: {type: 'float[]', length: 4}
  imu.time_offset:
    type: float
    limits: [-4000000000.0, 4000000000.0]
  imu.gyro_scale:
    type: float
    limits: [1.0e-06, 1000.0]
  imu.gyro_bias:
    type: float[]
    limits: [-10, 10]
    length: 3
  imu.message:
    type: str
    choices: [imu, px4]
  detector.type:
    type: str
    choices: [aruco, color, template, external, none]
  detector.max_rate:
    type: float
    limits: [0, 1000]
  detector.aruco.dictionary: {type: str}
  detector.aruco.ids:
    type: int[]
    limits: [0, 100000]
  detector.aruco.search_period:
    type: float
    limits: [0, 60]
  detector.color.hue:
    type: float[]
    limits: [0, 360]
    length: 2
  detector.color.saturation:
    type: float[]
    limits: [0, 1]
    length: 2
  detector.color.value:
    type: float[]
    limits: [0, 1]
    length: 2
  detector.color.area:
    type: float[]
    limits: [1, 1000000000.0]
    length: 2
  detector.color.max_targets:
    type: int
    limits: [1, 100]
  detector.template.file: {type: str}
  detector.template.box:
    type: int[]
    limits: [0, 100000]
    length: 4
  detector.external.message:
    type: str
    choices: [point, polygon, detection2d, apriltag, yolo, isaac_apriltag]
  detector.external.polygon:
    type: str
    choices: [points, outline, corners]
  detector.external.classes: {type: str}
  detector.external.min_score:
    type: float
    limits: [0, 100]
  detector.external.max_targets:
    type: int
    limits: [1, 200]
  detector.external.image:
    type: str
    choices: [auto, same, rectified]
  detector.external.image_size:
    type: int[]
    limits: [2, 100000]
    length: 2
  detector.external.resize:
    type: str
    choices: [stretch, letterbox, crop]
  flow.enabled: {type: bool}
  flow.window:
    type: int
    limits: [7, 31]
  observer.mode:
    type: str
    choices: [riccati, paper]
  observer.gain:
    type: float
    limits: [0, 1000000.0]
    live: true
  observer.bearing_noise:
    type: float
    limits: [0, 1]
    live: true
  observer.flow_noise:
    type: float
    limits: [1.0e-06, 10]
    live: true
  observer.gyro_noise:
    type: float
    limits: [0, 1]
    live: true
  observer.max_delay:
    type: float
    limits: [0.05, 10]
  observer.max_sigma:
    type: float
    limits: [0.0001, 1]
    live: true
  observer.max_age:
    type: float
    limits: [0.05, 60]
    live: true
  observer.max_rate:
    type: float
    limits: [0, 100000]
    live: true
  target.ids:
    type: int[]
    limits: [0, 4294967295]
    live: true
  target.markers: {type: 'float[]'}
  target.width:
    type: float
    limits: [0, 1000]
    live: true
  target.height:
    type: float
    limits: [0, 1000]
    live: true
  target.max_sigma:
    type: float
    limits: [0.0001, 1]
    live: true
  target.frame_id: {type: str}
  ibvs.enabled: {type: bool, live: true}
  ibvs.mode:
    type: str
    choices: [pointing, pose]
  ibvs.goal: {type: 'float[]', live: true}
  ibvs.gain:
    type: float
    limits: [0, 100]
    live: true
  ibvs.feed_forward:
    type: float
    limits: [0, 1]
    live: true
  ibvs.axes:
    type: str
    choices: [xyz, xy, xz, yz, x, y, z]
  ibvs.range:
    type: float
    limits: [0.01, 1000]
    live: true
  ibvs.damping:
    type: float
    limits: [0.0001, 10]
    live: true
  ibvs.max_linear_speed:
    type: float
    limits: [0.001, 100]
    live: true
  ibvs.max_angular_speed:
    type: float
    limits: [0.001, 100]
    live: true
  ibvs.timeout:
    type: float
    limits: [0.001, 10]
    live: true
  ibvs.max_age:
    type: float
    limits: [0.01, 60]
    live: true
  ibvs.max_sigma:
    type: float
    limits: [0.0001, 1]
    live: true
  ibvs.stamped: {type: bool}
  ibvs.frame_id: {type: str}
  ibvs.rotation_from_camera: {type: 'float[]', length: 4}
  ibvs.camera_position:
    type: float[]
    limits: [-100, 100]
    length: 3
  mavlink.url: {type: str}
  mavlink.rate:
    type: float
    limits: [1, 200]
    live: true
  mavlink.autopilot:
    type: str
    choices: [auto, ardupilot, px4]
  mavlink.rotation_to_body: {type: 'float[]', length: 4}
  mavlink.timeout:
    type: float
    limits: [0.001, 10]
    live: true
  mavlink.system_id:
    type: int
    limits: [1, 255]
clouds:
  measured: [x f4 0, y f4 4, z f4 8, id u4 12]
  measured with sigma: [x f4 0, y f4 4, z f4 8, id u4 12, sigma f4 16]
  flow: [x f4 0, y f4 4, z f4 8, id u4 12, vx f4 16, vy f4 20, vz f4 24, sigma f4 28, dt f8 32]
  flow with rate: [x f4 0, y f4 4, z f4 8, id u4 12, vx f4 16, vy f4 20, vz f4 24, sigma f4 28, dt f8
      32, wx f4 40, wy f4 44, wz f4 48]
  filtered: [x f4 0, y f4 4, z f4 8, id u4 12, vx f4 16, vy f4 20, vz f4 24, sigma f4 28, age f4 32, status
      u4 36, width f4 40, height f4 44, gyro u4 48, primary u4 52, range f4 56]
  points: [x f4 0, y f4 4, z f4 8, id u4 12]
