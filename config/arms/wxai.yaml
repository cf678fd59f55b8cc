# The WidowX AI. `arm: wxai` stands for these lines of a rig file.
driver: ros2_control
description:
  urdf: wxai.urdf
  end_effector: ee_gripper_link
  gripper: {joint: left_carriage_joint, squeezed: 0, opened: 0.04, tip_m: 0, half_width_m: 0.05}
  ready_rad: [0, 1.5, 1.1, -1.17, 0, 0]
  sleep_rad: [0, 0, 0, 0, 0, 0]
lag_s: 0.1
start_state: [0.3, 0, 0.13, 0, 0, 0, 1]  # Its wrist cannot point straight down above 0.17 m.
limits:
  box_low_m: [0.15, -0.22, -0.01]
  box_high_m: [0.46, 0.22, 0.22]
  # Its joints are stiff, so an error that the WidowX would shrug off is a hard push.
  speed_m_s: 0.3
  joint_speed_rad_s: 2.0
  homing_speed_rad_s: 0.5
  tracking_error_m: 0.04
  tracking_error_rad: 0.15
  strain_s: 0.2
