# The servos' modes for streaming, which `iwr driver` gives to the Interbotix driver.
# With the vendor's own file, every command would take 2 s. These times are Bridge's, in ms.
# `iwr driver` and every graph replace them by the rig's profile_s.
groups:
  arm:
    operating_mode: position
    profile_type: time
    profile_velocity: 250
    profile_acceleration: 100
    torque_enable: true

singles:
  gripper:
    operating_mode: pwm
    torque_enable: true
