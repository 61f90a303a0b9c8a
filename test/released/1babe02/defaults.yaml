# Every parameter at its default. Made by `bearing-eqf parameters`.
/**:
  ros__parameters:
    # A ROS, Kalibr, OpenVINS, EuRoC or OpenCV calibration, used instead of camera_info.
    camera.calibration_file: ""

    # Which camera of a file with several, such as cam1. Empty: cam0.
    camera.name: ""

    # The images are rectified: use P, not K and D.
    # camera.rectified: false

    # Horizontal field of view in degrees, for an uncalibrated camera. Approximate. 0: unset. (0 to
    # 170)
    camera.field_of_view: 0.0

    # Seconds from the first row's exposure to the last's; the stamp is the middle row's. 0: a
    # global shutter. Unset: estimated. (0 to 0.2)
    # camera.readout_time: 0.0

    # Use the gyro. If false, bearings come at frame rate.
    imu.enabled: true

    # Which of the rotation, time offset, scale, bias and readout time are estimated from the images
    # while running. The others are checked. (missing, all, none)
    imu.estimate: "missing"

    # Quaternion x, y, z, w with ω_camera = R ω_imu. Unset: from the calibration file, then from
    # /tf_static, else estimated.
    # imu.rotation_to_camera: []

    # Seconds, with t_imu = t_camera + offset. Unset: from the calibration file, else estimated.
    # (-4e+09 to 4e+09)
    # imu.time_offset: 0.0

    # Factor that turns the rates into rad/s; 0.0174533 for deg/s. 1: estimated if it is far off.
    # (1e-06 to 1000)
    imu.gyro_scale: 1.0

    # Subtracted after scaling, in rad/s on the IMU's axes. Zeros: estimated. (-10 to 10)
    imu.gyro_bias: [0.0, 0.0, 0.0]

    # The type of the topic imu: Imu or PX4's SensorCombined. Replay takes it from the bag. (imu,
    # px4)
    imu.message: "imu"

    # What finds the features. With none, someone else publishes bearings/measured. (aruco, color,
    # template, external, none)
    detector.type: "aruco"

    # Most images per second given to the detector; 0 for all. (0 to 1000)
    detector.max_rate: 0.0

    # OpenCV's name, such as DICT_4X4_50 or DICT_APRILTAG_36h11.
    detector.aruco.dictionary: "DICT_4X4_50"

    # The markers to report, by their own ids. Empty: all. (0 to 100000)
    # detector.aruco.ids: []

    # Seconds between searches of the whole image while a marker is in view. 0: every image. (0 to
    # 60)
    detector.aruco.search_period: 1.0

    # From and to, in degrees: red 0, green 120, blue 240. It wraps if the first is larger. (0 to
    # 360)
    detector.color.hue: [340.0, 20.0]

    # Least and most, from 0 (grey) to 1. (0 to 1)
    detector.color.saturation: [0.5, 1.0]

    # Least and most brightness, from 0 (black) to 1. (0 to 1)
    detector.color.value: [0.2, 1.0]

    # Least and most pixels in a blob. (1 to 1e+09)
    detector.color.area: [20.0, 1000000.0]

    # Most blobs to follow. Ids stay below this. (1 to 100)
    detector.color.max_targets: 1

    # A picture of the flat target, cropped to it. Give this or box.
    detector.template.file: ""

    # The target in the first image: left, top, width, height in pixels. Give this or file. (0 to
    # 100000)
    # detector.template.box: []

    # What the detector publishes: PointStamped, PolygonStamped, Detection2DArray, or the array of
    # apriltag_msgs, yolo_msgs or Isaac ROS. Replay takes the type from the bag. (point, polygon,
    # detection2d, apriltag, yolo, isaac_apriltag)
    detector.external.message: "point"

    # A polygon's points are separate targets, one target's outline (its box is used), or four
    # corners per target, always in the same order. (points, outline, corners)
    detector.external.polygon: "points"

    # Classes of boxes to use, with commas between them. Empty: all.
    detector.external.classes: ""

    # Boxes that score less are ignored. (0 to 100)
    detector.external.min_score: 0.0

    # Most points or boxes to follow. Ids stay below this. Not for tags and corners. (1 to 200)
    detector.external.max_targets: 16

    # Whether the detector works on the same images as these nodes, or on rectified ones. auto:
    # rectified for tags, else the same. (auto, same, rectified)
    detector.external.image: "auto"

    # Width and height of the image that the detector's pixels refer to. Unset: the camera's. (2 to
    # 100000)
    # detector.external.image_size: []

    # How the camera's image was fitted to image_size. The last two are centred. (stretch,
    # letterbox, crop)
    detector.external.resize: "stretch"

    # Measure optical flow. If false, v̄ comes from the detections.
    flow.enabled: true

    # Side of the Lucas–Kanade patch of a point, in pixels. (7 to 31)
    flow.window: 13

    # The Riccati filters or the paper's observer. (riccati, paper)
    observer.mode: "riccati"

    # The paper's k, in 1/s. Only for mode paper. (0 to 1e+06)
    observer.gain: 1.0

    # Standard deviation of a detection per tangent axis, in radians, unless it has a sigma. 0:
    # learn it. (0 to 1)
    observer.bearing_noise: 0.0

    # Standard deviation of v̄ per tangent axis, in rad/s, for flow that has no sigma. (1e-06 to 10)
    observer.flow_noise: 0.02

    # Noise density of the gyro, in rad/s/√Hz. (0 to 1)
    observer.gyro_noise: 0.0005

    # Detections and flow up to this late are applied, in seconds. (0.05 to 10)
    observer.max_delay: 1.0

    # A feature more uncertain than this is lost, in radians. (0.0001 to 1)
    observer.max_sigma: 0.2

    # A feature with no accepted detection for this long is lost, in seconds. (0.05 to 60)
    observer.max_age: 3.0

    # Most outputs per second, which saves CPU time with a fast IMU. 0: one for each sample. (0 to
    # 100000)
    observer.max_rate: 0.0

    # Feature ids of the primary target. Empty: the pad, or else the first target seen. (0 to
    # 4.29497e+09)
    # target.ids: []

    # A pad: id, side, x, y of each upright marker on it, by its centre, in metres, with x right and
    # y up as printed. Write ids as 7.0.
    # target.markers: []

    # Of a picture or one marker, in metres. With the height it gives the pose. 0: unknown. (0 to
    # 1000)
    target.width: 0.0

    # The same. Alone it gives the range of a target that comes as a box. 0: unknown. (0 to 1000)
    target.height: 0.0

    # The topics bearing and target/… are silent while sigma is above this, in radians. (0.0001 to
    # 1)
    target.max_sigma: 0.05

    # Publish the target's pose on /tf as this frame. Empty: do not.
    target.frame_id: ""

    # Whether it servos. The service enable sets this too.
    ibvs.enabled: false

    # Turn towards one bearing, or move to the goal view with three or more features. (pointing,
    # pose)
    ibvs.mode: "pointing"

    # The goal view as id, x, y, z for each feature. Empty: pointing uses the optical axis.
    # ibvs.goal: []

    # Rate at which the error decays, in 1/s. (0 to 100)
    ibvs.gain: 2.0

    # Share of v̄ that is fed forward. Only for mode pointing. (0 to 1)
    ibvs.feed_forward: 1.0

    # Axes of the output frame to turn about: z for a drone's yaw, yz for a pan-tilt head. (xyz, xy,
    # xz, yz, x, y, z)
    ibvs.axes: "xyz"

    # Distance to the features in metres, unless it is measured. Only for mode pose. (0.01 to 1000)
    ibvs.range: 2.0

    # Damping of the inverse: more is calmer, but slower to orbit. Only for mode pose. (0.0001 to
    # 10)
    ibvs.damping: 0.01

    # Limit on the command's length, in m/s. (0.001 to 100)
    ibvs.max_linear_speed: 0.5

    # Limit on the command's length, in rad/s. (0.001 to 100)
    ibvs.max_angular_speed: 1.5

    # Stop if the newest estimate is stamped this far from now, in seconds. (0.001 to 10)
    ibvs.timeout: 0.15

    # Leave out a feature with no detection for this long, in seconds. (0.01 to 60)
    ibvs.max_age: 2.0

    # Leave out a feature more uncertain than this, in radians; but see the pointing law. (0.0001 to
    # 1)
    ibvs.max_sigma: 0.05

    # Publish TwistStamped. If false, Twist.
    ibvs.stamped: true

    # The output frame. Empty: the camera's optical frame.
    ibvs.frame_id: ""

    # Quaternion x, y, z, w with ω_output = R ω_camera. Unset: from /tf_static.
    # ibvs.rotation_from_camera: []

    # Where the camera is in the output frame, in metres. It goes with rotation_from_camera. (-100
    # to 100)
    ibvs.camera_position: [0.0, 0.0, 0.0]

    # pymavlink's name for the link to the autopilot, such as /dev/ttyAMA0,921600 or
    # udpin:127.0.0.1:14551. It must be given.
    mavlink.url: ""

    # LANDING_TARGET messages per second. (1 to 200)
    mavlink.rate: 25.0

    # Whose reading of the message to serve. auto: as its heartbeat says. (auto, ardupilot, px4)
    mavlink.autopilot: "auto"

    # Quaternion x, y, z, w from the optical frame to the vehicle's forward, right, down. By default
    # the camera looks down, with the top of the image towards the nose.
    mavlink.rotation_to_body: [0.0, 0.0, 0.707107, 0.707107]

    # Send nothing if the newest bearing is stamped this far from now, in seconds. (0.001 to 10)
    mavlink.timeout: 0.15

    # The vehicle's MAVLink system id. (1 to 255)
    mavlink.system_id: 1
