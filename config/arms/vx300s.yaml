# The ViperX 300 S. `arm: vx300s` stands for these lines of a rig file.
driver: vx300s
description:
  urdf: vx300s.urdf
  end_effector: ee_gripper_link
  gripper: {joint: left_finger, squeezed: 0.017, opened: 0.055, tip_m: 0.014, half_width_m: 0.055}
  ready_rad: [0, -0.2, 0.6, 0, 1.17, 0]
  sleep_rad: [0, -1.85, 1.55, 0, 0.8, 0]
limits:
  box_low_m: [0.15, -0.30, -0.01]
  box_high_m: [0.55, 0.30, 0.35]
  # It is twice as heavy as the WidowX, so it moves more slowly, and may stray less.
  speed_m_s: 0.3
  joint_speed_rad_s: 2.0
  homing_speed_rad_s: 0.5
  tracking_error_m: 0.08
  tracking_error_rad: 0.3
  effort_ma: [1400, 2400, 2000, 1400, 1400, 1000]  # Estimated from its weight, and never measured.
