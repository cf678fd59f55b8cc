<?xml version="1.0"?>
<package format="3">
  <name>iwr</name>
  <version>0.1.0</version>
  <description>Teach a WidowX arm a task from a few demonstrations</description>
  <maintainer email="iwr@example.org">The IWR contributors</maintainer>
  <license>MIT</license>

  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>trajectory_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <!-- For an arm on ros2_control. -->
  <exec_depend>control_msgs</exec_depend>
  <exec_depend>controller_manager_msgs</exec_depend>

  <!-- For a real arm. Interbotix's installer provides these, and rosdep has no keys for them. -->
  <exec_depend>interbotix_xs_modules</exec_depend>
  <exec_depend>interbotix_xs_msgs</exec_depend>
  <exec_depend>interbotix_xsarm_control</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
