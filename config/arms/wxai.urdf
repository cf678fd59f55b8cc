<?xml version="1.0"?>
<!-- The joints of the WidowX AI, with the figures of Trossen Robotics' own description. -->
<robot name="wxai">
  <link name="base_link"/>
  <joint name="joint_0" type="revolute">
    <parent link="base_link"/> <child link="turret"/> <origin xyz="0 0 0.05725"/> <axis xyz="0 0 1"/>
    <limit lower="-3.05432" upper="3.05432" effort="27" velocity="3.375"/>
  </joint>
  <link name="turret"/>
  <joint name="joint_1" type="revolute">
    <parent link="turret"/> <child link="upper_arm"/> <origin xyz="0.02 0 0.04625"/> <axis xyz="0 1 0"/>
    <limit lower="0" upper="3.14159" effort="27" velocity="3.375"/>
  </joint>
  <link name="upper_arm"/>
  <joint name="joint_2" type="revolute">
    <parent link="upper_arm"/> <child link="forearm"/> <origin xyz="-0.264 0 0"/> <axis xyz="0 -1 0"/>
    <limit lower="0" upper="2.35619" effort="27" velocity="3.375"/>
  </joint>
  <link name="forearm"/>
  <joint name="joint_3" type="revolute">
    <parent link="forearm"/> <child link="upper_wrist"/> <origin xyz="0.245 0 0.06"/> <axis xyz="0 -1 0"/>
    <limit lower="-1.57079" upper="1.57079" effort="7" velocity="7"/>
  </joint>
  <link name="upper_wrist"/>
  <joint name="joint_4" type="revolute">
    <parent link="upper_wrist"/> <child link="lower_wrist"/> <origin xyz="0.06775 0 0.0455"/> <axis xyz="0 0 -1"/>
    <limit lower="-1.57079" upper="1.57079" effort="7" velocity="7"/>
  </joint>
  <link name="lower_wrist"/>
  <joint name="joint_5" type="revolute">
    <parent link="lower_wrist"/> <child link="hand"/> <origin xyz="0.02895 0 -0.0455"/> <axis xyz="1 0 0"/>
    <limit lower="-3.14159" upper="3.14159" effort="7" velocity="7"/>
  </joint>
  <link name="hand"/>
  <joint name="to_end_effector" type="fixed">
    <parent link="hand"/> <child link="ee_gripper_link"/> <origin xyz="0.156062 0 0"/>
  </joint>
  <link name="ee_gripper_link"/>
  <joint name="left_carriage_joint" type="prismatic">
    <parent link="hand"/> <child link="finger"/> <origin xyz="0.0865 0.023 0"/> <axis xyz="0 1 0"/>
    <limit lower="0" upper="0.044" effort="400" velocity="0.0875"/>
  </joint>
  <link name="finger"/>
</robot>
