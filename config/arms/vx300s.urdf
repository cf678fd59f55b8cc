<?xml version="1.0"?>
<!-- The joints of the ViperX 300 S, with the figures of Trossen Robotics' own description. -->
<robot name="vx300s">
  <link name="base_link"/>
  <joint name="waist" type="revolute">
    <parent link="base_link"/> <child link="turret"/> <origin xyz="0 0 0.079"/> <axis xyz="0 0 1"/>
    <limit lower="-3.14158" upper="3.14158" effort="10" velocity="3.14159"/>
  </joint>
  <link name="turret"/>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/> <child link="upper_arm"/> <origin xyz="0 0 0.04805"/> <axis xyz="0 1 0"/>
    <limit lower="-1.85004" upper="1.25663" effort="20" velocity="3.14159"/>
  </joint>
  <link name="upper_arm"/>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/> <child link="upper_forearm"/> <origin xyz="0.05955 0 0.3"/> <axis xyz="0 1 0"/>
    <limit lower="-1.76278" upper="1.6057" effort="15" velocity="3.14159"/>
  </joint>
  <link name="upper_forearm"/>
  <joint name="forearm_roll" type="revolute">
    <parent link="upper_forearm"/> <child link="lower_forearm"/> <origin xyz="0.2 0 0"/> <axis xyz="1 0 0"/>
    <limit lower="-3.14158" upper="3.14158" effort="2" velocity="3.14159"/>
  </joint>
  <link name="lower_forearm"/>
  <joint name="wrist_angle" type="revolute">
    <parent link="lower_forearm"/> <child link="wrist"/> <origin xyz="0.1 0 0"/> <axis xyz="0 1 0"/>
    <limit lower="-1.8675" upper="2.23402" effort="5" velocity="3.14159"/>
  </joint>
  <link name="wrist"/>
  <joint name="wrist_rotate" type="revolute">
    <parent link="wrist"/> <child link="hand"/> <origin xyz="0.069744 0 0"/> <axis xyz="1 0 0"/>
    <limit lower="-3.14158" upper="3.14158" effort="1" velocity="3.14159"/>
  </joint>
  <link name="hand"/>
  <joint name="to_end_effector" type="fixed">
    <parent link="hand"/> <child link="ee_gripper_link"/> <origin xyz="0.1072 0 0"/>
  </joint>
  <link name="ee_gripper_link"/>
  <joint name="left_finger" type="prismatic">
    <parent link="hand"/> <child link="finger"/> <origin xyz="0.0687 0 0"/> <axis xyz="0 1 0"/>
    <limit lower="0.021" upper="0.057" effort="5" velocity="1"/>
  </joint>
  <link name="finger"/>
</robot>
