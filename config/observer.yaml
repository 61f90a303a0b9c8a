# Every parameter at its default. Made by `bearing-eqf parameters`.
/**:
  ros__parameters:
    # A ROS, Kalibr, OpenVINS, EuRoC or OpenCV calibration, used instead of camera_info.
    camera.calibration_file: ""

    # The camera to use from a file with several, such as cam1. If empty, cam0 is used.
    camera.name: ""

    # Set this if the images are rectified. The matrix P is then used in place of K and D.
    # camera.rectified: false

    # The horizontal field of view of an uncalibrated camera, in degrees. It gives approximate
    # bearings. If 0, 70 is assumed until the gyro has measured it. (0 to 170)
    camera.field_of_view: 0.0

    # The time from the first row's exposure to the last row's, in seconds. The stamp is that of the
    # middle row. 0 means a global shutter. If unset, it is estimated. (0 to 0.2)
    # camera.readout_time: 0.0

    # Use the gyro. If false, bearings come at frame rate.
    imu.enabled: true

    # Which of the rotation, time offset, scale, bias and readout time are estimated from the images
    # while running. Those that are not estimated are checked. (missing, all, none)
    imu.estimate: "missing"

    # The quaternion x, y, z, w of R, where ω_camera = R ω_imu. If unset, it comes from the
    # calibration file or from /tf_static, in that order, or else it is estimated.
    # imu.rotation_to_camera: []

    # The clock offset in seconds, where t_imu = t_camera + offset. If unset, it comes from the
    # calibration file, or else it is estimated. (-4e+09 to 4e+09)
    # imu.time_offset: 0.0

    # The factor that converts the rates to rad/s, such as 0.0174533 for deg/s. If it is left at 1
    # and that is far off, it is estimated. (1e-06 to 1000)
    imu.gyro_scale: 1.0

    # The bias that is subtracted after scaling, in rad/s on the IMU's axes. If it is all zeros, it
    # is estimated. (-10 to 10)
    imu.gyro_bias: [0.0, 0.0, 0.0]

    # The message type of the topic imu: Imu, or PX4's SensorCombined. Replay takes the type from
    # the bag. (imu, px4)
    imu.message: "imu"

    # The detector that finds the features. With none, another node must publish bearings/measured.
    # With selection, only what you select is followed. (aruco, color, template, external, none,
    # selection)
    detector.type: "aruco"

    # The highest rate at which images go to the detector, in Hz. If 0, all of them do. (0 to 1000)
    detector.max_rate: 0.0

    # OpenCV's name of the marker dictionary, such as DICT_4X4_50 or DICT_APRILTAG_36h11.
    detector.aruco.dictionary: "DICT_4X4_50"

    # The ids of the markers to report. If empty, all are reported. (0 to 100000)
    # detector.aruco.ids: []

    # The time between searches of the whole image while a marker is in view, in seconds. If 0,
    # every image is searched whole. (0 to 60)
    detector.aruco.search_period: 1.0

    # The range of hues in degrees, where red is 0, green 120 and blue 240. It wraps through 0 if
    # the first value is larger. (0 to 360)
    detector.color.hue: [340.0, 20.0]

    # The lowest and highest saturation, from 0 (grey) to 1. (0 to 1)
    detector.color.saturation: [0.5, 1.0]

    # The lowest and highest brightness, from 0 (black) to 1. (0 to 1)
    detector.color.value: [0.2, 1.0]

    # The smallest and largest area of a blob, in pixels. (1 to 1e+09)
    detector.color.area: [20.0, 1000000.0]

    # The largest number of blobs to track. Their ids stay below this. (1 to 100)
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

    # How a polygon is read: each point as a separate target, all points as one target's outline
    # (whose bounding box is used), or as four corners per target, always in the same order.
    # (points, outline, corners)
    detector.external.polygon: "points"

    # The classes of boxes to use, as a list or separated by commas. If empty, all are used.
    detector.external.classes: ""

    # Boxes with a lower score than this are ignored. (0 to 100)
    detector.external.min_score: 0.0

    # The largest number of points or boxes to track. Their ids stay below this. It does not apply
    # to tags and corners. (1 to 200)
    detector.external.max_targets: 16

    # Whether the detector works on the same images as these nodes, or on rectified ones. auto means
    # rectified for tag detectors, and the same for others. (auto, same, rectified)
    detector.external.image: "auto"

    # The width and height of the image that the detector's pixels refer to. If unset, the camera's
    # size is used. (2 to 100000)
    # detector.external.image_size: []

    # How the camera's image was fitted to image_size. letterbox and crop are taken to be centred.
    # (stretch, letterbox, crop)
    detector.external.resize: "stretch"

    # Measure optical flow. If false, v̄ comes from the detections.
    flow.enabled: true

    # The side of the Lucas–Kanade patch around a point feature, in pixels. (7 to 31)
    flow.window: 13

    # riccati selects the default multiple-model filter, and paper the paper's fixed-gain observer.
    # (riccati, paper)
    observer.mode: "riccati"

    # The paper's gain k, in 1/s. It is used only in mode paper. (0 to 1e+06)
    observer.gain: 1.0

    # The standard deviation of a detection per tangent axis, in radians, for detections that have
    # no sigma. If 0, it is estimated. (0 to 1)
    observer.bearing_noise: 0.0

    # Standard deviation of v̄ per tangent axis, in rad/s, for flow that has no sigma. (1e-06 to 10)
    observer.flow_noise: 0.02

    # The noise density of the gyro, with any vibration, in rad/s/√Hz. If 0, it is measured against
    # the images. (0 to 1)
    observer.gyro_noise: 0.0

    # Detections and flow are still applied when they are up to this many seconds late. (0.05 to 10)
    observer.max_delay: 1.0

    # A feature is lost when its standard deviation exceeds this, in radians. (0.0001 to 1)
    observer.max_sigma: 0.2

    # A feature is lost after this many seconds without an accepted detection. (0.05 to 60)
    observer.max_age: 3.0

    # The highest output rate in Hz. A limit saves CPU time with a fast IMU. If 0, there is an
    # output for every gyro sample. (0 to 100000)
    observer.max_rate: 0.0

    # The feature ids of the primary target. If empty, it is the pad of target.markers, or else the
    # first target that is seen. (0 to 4.29497e+09)
    # target.ids: []

    # The layout of a landing pad, as id, side, x, y for each upright marker on it. x and y give the
    # marker's centre in metres, with x right and y up as printed. Write ids as floats, such as 7.0.
    # target.markers: []

    # The width of a template picture or a single marker, in metres. Together with the height, it
    # gives the pose. 0 means unknown. (0 to 1000)
    target.width: 0.0

    # The target's height in metres. For a target that is detected as a box, the height alone gives
    # the range. 0 means unknown. (0 to 1000)
    target.height: 0.0

    # Nothing is published on bearing and target/… while the standard deviation exceeds this, in
    # radians. (0.0001 to 1)
    target.max_sigma: 0.05

    # The frame name under which the target's pose is published on /tf. If empty, it is not
    # published there.
    target.frame_id: ""

    # The number of the marker to follow. It overrides target.ids. -1 leaves it unset. (-1 to
    # 5.36871e+08)
    target.marker: -1

    # Whether the controller is active. The service enable sets this too.
    ibvs.enabled: false

    # pointing turns towards one bearing. pose moves to the goal view, and needs three or more
    # features. (pointing, pose)
    ibvs.mode: "pointing"

    # The goal view, as id, x, y, z for each feature. If empty, pointing aims the optical axis.
    # ibvs.goal: []

    # Rate at which the error decays, in 1/s. (0 to 100)
    ibvs.gain: 2.0

    # The fraction of v̄ that is fed forward. It is used only in mode pointing. (0 to 1)
    ibvs.feed_forward: 1.0

    # The axes of the output frame to turn about, such as z for a drone's yaw or yz for a pan-tilt
    # head. (xyz, xy, xz, yz, x, y, z)
    ibvs.axes: "xyz"

    # The distance to the features in metres, for when it is not measured. It is used only in mode
    # pose. (0.01 to 1000)
    ibvs.range: 2.0

    # The damping of the interaction matrix's pseudo-inverse. More damping gives smoother commands,
    # but orbits the target more slowly. It is used only in mode pose. (0.0001 to 10)
    ibvs.damping: 0.01

    # The highest linear speed that is commanded, in m/s. (0.001 to 100)
    ibvs.max_linear_speed: 0.5

    # The highest angular speed that is commanded, in rad/s. (0.001 to 100)
    ibvs.max_angular_speed: 1.5

    # The controller stops if the newest estimate's stamp is this many seconds from the present.
    # (0.001 to 10)
    ibvs.timeout: 0.15

    # A feature is left out after this many seconds without a detection. (0.01 to 60)
    ibvs.max_age: 2.0

    # Leave out a feature more uncertain than this, in radians; but see the pointing law. (0.0001 to
    # 1)
    ibvs.max_sigma: 0.05

    # Publish TwistStamped if true, and Twist if false.
    ibvs.stamped: true

    # The frame of the commands. If empty, it is the camera's optical frame.
    ibvs.frame_id: ""

    # The quaternion x, y, z, w of R, where ω_output = R ω_camera. If unset, it comes from
    # /tf_static.
    # ibvs.rotation_from_camera: []

    # The camera's position in the output frame, in metres. It is used together with
    # rotation_from_camera. (-100 to 100)
    ibvs.camera_position: [0.0, 0.0, 0.0]

    # pymavlink's name for the link to the autopilot, such as /dev/ttyAMA0,921600 or
    # udpin:127.0.0.1:14551. It must be given.
    mavlink.url: ""

    # LANDING_TARGET messages per second. (1 to 200)
    mavlink.rate: 25.0

    # The autopilot whose conventions the messages follow. auto takes it from the heartbeat. (auto,
    # ardupilot, px4)
    mavlink.autopilot: "auto"

    # Quaternion x, y, z, w from the optical frame to the vehicle's forward, right, down. By default
    # the camera looks down, with the top of the image towards the nose.
    mavlink.rotation_to_body: [0.0, 0.0, 0.707107, 0.707107]

    # Nothing is sent if the newest bearing's stamp is this many seconds from the present. (0.001 to
    # 10)
    mavlink.timeout: 0.4

    # The vehicle's MAVLink system id. (1 to 255)
    mavlink.system_id: 1

    # Ask the autopilot for its gyro, and publish that on imu, on the node's clock.
    mavlink.gyro: false
