"""The MuJoCo model, built from primitives: an arm, the toy sink or a room, and the props."""

from xml.sax.saxutils import quoteattr

import numpy as np

from iwr_core.robot.arms import wx250s as k
from iwr_core.robot.arms.described import placed
from iwr_core.robot.arms.description import Description
from iwr_core.robot.grip import SIMULATED_EMPTY
from iwr_core.robot.pose import FINGER_SQUEEZE_M, finger_of
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import SIDE
from iwr_core.sim.sink.bodies import box, numbers
from iwr_core.sim.sink.camera import BRIDGES_CAMERA, Viewpoint
from iwr_core.sim.sink.hard_bodies import any_body_of
from iwr_core.sim.sink.props import COUNTER_M, PLACES, SINK, Scene, random_for
from iwr_core.sim.sink.rooms.furniture import room_xml
from iwr_core.sim.sink.rooms.room import Room, side_camera

TIMESTEP_S = 0.004

# Fitted to recordings of a real WidowX (docs/simulator.md). The servos have no integral term,
# so gravity holds the arm below its target; their motion profile acts as a first-order lag.
SERVO_STIFFNESS: tuple[float, ...] = (34.0, 60.0, 50.0, 10.0, 10.0, 7.0)  # N m / rad
SERVO_DAMPING_S = 0.08  # damping over stiffness
SERVO_LAG_S = 0.18
# Bridge's gripper loop: full force beyond 1/300 m of error, and a full close in about 0.6 s.
GRIP_FORCE_N = 8.0
GRIP_GAIN_PER_M = 300.0
GRIP_SPEED_M_S = 0.045
# A described arm is not fitted to anything. It has the WidowX's gripper, and these servos.
DESCRIBED_STIFFNESS, DESCRIBED_LINK_KG = (150.0, 150.0, 150.0, 25.0), 0.25


def _joint(index: int, axis: str) -> str:
    span = numbers([k.LOWER_RAD[index], k.UPPER_RAD[index]])
    return f'<joint name="{k.JOINT_NAMES[index]}" axis="{axis}" range="{span}" armature="0.01"/>'


def _finger(name: str, side: int) -> str:
    """A finger, whose pad is at y = 0 when its joint is at Bridge's closed position."""
    inner, outer = -side * FINGER_SQUEEZE_M, side * (0.008 - FINGER_SQUEEZE_M)
    tip, closed = k.WRIST_TO_END_EFFECTOR_M + k.MODEL.gripper.tip_m, finger_of(SIMULATED_EMPTY)
    return f"""<body name="{name}">
      <joint name="{name}" type="slide" axis="0 {side} 0" range="{closed:g} 0.037" armature="0.2"
             damping="{GRIP_FORCE_N / GRIP_SPEED_M_S / 2}"/>
      {box((0.115, inner, -0.009), (tip, outer, 0.009), f'name="{name}" class="pad" mass="0.015"')}
    </body>"""


def _hand() -> str:
    """It is in the frame of the WidowX's wrist."""
    motor = 'class="link" rgba="0.08 0.08 0.09 1" mass="0.11"'
    return f"""{box((0.065, -0.015, -0.02), (0.103, 0.015, 0.02), motor)}
                {box((0.103, -0.05, -0.014), (0.115, 0.05, 0.014), 'class="pad" mass="0.04"')}
                <camera name="wrist" pos="0.07 0 0.06" xyaxes="0 -1 0 0.5 0 0.866" fovy="70"/>
                <site name="tool" pos="{k.WRIST_TO_END_EFFECTOR_M} 0 0" rgba="0 0 0 0"/>
                {_finger("left_finger", 1)}
                {_finger("right_finger", -1)}"""


def _arm() -> str:
    forward, up = k.UPPER_ARM_FORWARD_M, k.UPPER_ARM_UP_M
    link, motor = 'class="link" mass=', 'class="link" rgba="0.08 0.08 0.09 1" mass='
    return f"""
    <geom class="link" type="cylinder" pos="0 0 0.035" size="0.065 0.035"/>
    <body pos="0 0 {k.SHOULDER_HEIGHT_M}">{_joint(0, "0 0 1")}
      {box((-0.025, -0.045, -0.04), (0.025, 0.045, 0.015), motor + '"0.48"')}
      <body>{_joint(1, "0 1 0")}
        {box((-0.011, -0.011, 0), (0.011, 0.011, up), link + '"0.2"')}
        {box((-0.011, -0.04, up - 0.015), (forward + 0.012, 0.04, up + 0.015), motor + '"0.23"')}
        <body pos="{forward} 0 {up}">{_joint(2, "0 1 0")}
          {box((0, -0.011, -0.011), (0.175, 0.011, 0.011), link + '"0.23"')}
          <body pos="{k.FOREARM_M} 0 0">{_joint(3, "1 0 0")}
            {box((-0.075, -0.02, -0.016), (0.012, 0.02, 0.016), motor + '"0.22"')}
            <body>{_joint(4, "0 1 0")}
              {box((0, -0.016, -0.016), (0.065, 0.016, 0.03), motor + '"0.085"')}
              <body>{_joint(5, "1 0 0")}
                {_hand()}
    </body></body></body></body></body></body>"""


def _described_arm(description: Description) -> str:
    """Each link is a rod from its joint to the next."""
    joints, bodies = description.joints, []
    for joint, following in zip(joints, [*joints[1:], None], strict=True):
        end = np.array(following.position_m if following else (0, 0, 0)) + 1e-4
        bodies.append(
            f"<body {placed(joint)}><joint name={quoteattr(joint.name)} "
            f'axis="{numbers(joint.axis)}" '
            f'range="{numbers([joint.lower_rad, joint.upper_rad])}" armature="0.03"/>'
            f'<geom class="link" type="capsule" size="0.02" fromto="0 0 0 {numbers(end)}" '
            f'mass="{DESCRIBED_LINK_KG}"/>'
        )
    hand = f'<body pos="{-k.WRIST_TO_END_EFFECTOR_M} 0 0">{_hand()}</body>'
    base = '<geom class="link" type="cylinder" pos="0 0 0.025" size="0.05 0.025"/>'
    return f"{base}{''.join(bodies)}<body {placed(description.tool)}>{hand}</body>" + (
        "</body>" * len(joints)
    )


def _toy_sink() -> str:
    white, sink = 'rgba="0.90 0.89 0.84 1"', PLACES[SINK.kind]
    near, far = SINK.x_m - 0.09, SINK.x_m + 0.09
    right, left = SINK.y_m - sink.radius_m, SINK.y_m + sink.radius_m
    steel = 'class="link" rgba="0.7 0.72 0.75 1" type="capsule" size="0.008"'
    tap = f"{far + 0.04} {SINK.y_m}"
    return f"""
    <light directional="true" dir="0.2 0.3 -1" diffuse="0.45 0.45 0.45" specular="0 0 0"
           castshadow="false"/>
    <geom type="plane" size="1.5 1.5 1.5" rgba="0.50 0.38 0.27 1"/>
    {box((0.17, -0.19, -0.05), (0.48, right, COUNTER_M), white)}
    {box((0.17, left, -0.05), (0.48, left + 0.025, COUNTER_M), white)}
    {box((0.17, right, -0.05), (near, left, COUNTER_M), white)}
    {box((far, right, -0.05), (0.48, left, COUNTER_M), white)}
    {box((near, right, -0.05), (far, left, sink.floor_m), f'rgba="{numbers(sink.colour)} 1"')}
    {box((0.48, -0.19, 0), (0.495, left + 0.025, 0.11), 'class="link" rgba="0.45 0.70 0.68 1"')}
    <geom {steel} fromto="{tap} {COUNTER_M} {tap} 0.12"/>
    <geom {steel} fromto="{tap} 0.12 {far} {SINK.y_m} 0.115"/>"""


def _camera(name: str, camera: Viewpoint) -> str:
    _, left, up = camera.rotation.T
    position, axes = numbers(camera.position_m), numbers([*-left, *up])
    return f"""<camera name="{name}" pos="{position}" xyaxes="{axes}"
            fovy="{camera.fovy_deg}"/>"""


def scene_xml(scene: Scene, width_px: int, height_px: int, rig: Rig | None = None) -> str:
    """The arm is the WidowX, unless `rig` has a described one."""
    arm, names, stiffness, lag_s = _arm(), k.JOINT_NAMES, SERVO_STIFFNESS, SERVO_LAG_S
    if rig and (description := rig.model.description):
        arm, names = _described_arm(description), rig.model.joint_names
        stiffness = DESCRIBED_STIFFNESS + DESCRIBED_STIFFNESS[-1:] * (len(names) - 4)
        lag_s = max(0.01, rig.lag_s - SERVO_DAMPING_S)
    room = Room(scene.room) if scene.room else None
    cameras = _camera("main", main := room.camera if room else BRIDGES_CAMERA)
    if rig and any(camera.name == SIDE for camera in rig.cameras):
        cameras += _camera(SIDE, side_camera(main, random_for(f"side camera/{scene.room}")))
    servos = "".join(
        f'<position joint={quoteattr(name)} kp="{kp}" kv="{kp * SERVO_DAMPING_S}" '
        f'timeconst="{lag_s}"/>'
        for name, kp in zip(names, stiffness, strict=True)
    )
    props = "".join(any_body_of(prop, scene) for prop in scene.props)
    # Bit 1 of contype is the furniture, bit 2 the gripper, bit 4 the items.
    return f"""<mujoco model="toy sink">
  <compiler angle="radian"/>
  <option timestep="{TIMESTEP_S}" integrator="implicitfast" cone="elliptic" impratio="10"/>
  <visual>
    <global offwidth="{width_px}" offheight="{height_px}"/>
    <quality shadowsize="0" offsamples="0" numslices="14" numstacks="6" numquads="1"/>
    <headlight ambient="0.42 0.42 0.42" diffuse="0.25 0.25 0.25" specular="0 0 0"/>
    <map znear="0.02" zfar="5"/>
  </visual>
  <statistic extent="1"/>
  <default>
    <geom contype="1" conaffinity="0" solref="0.01 1"/>
    <default class="link"><geom contype="0" rgba="0.2 0.2 0.22 1"/></default>
    <default class="pad"><geom contype="2" conaffinity="1" rgba="0.12 0.12 0.13 1"/></default>
    <default class="dish"><geom contype="4" conaffinity="7" mass="0.002"/></default>
    <default class="item">
      <geom contype="4" conaffinity="7" mass="0.025" condim="6" friction="1 0.005 0.001"/>
    </default>
  </default>
  <worldbody>
    {cameras}
    {arm}{"" if room else _toy_sink()}{props}
  </worldbody>
  {room_xml(room, scene) if room else ""}
  <equality><joint joint1="left_finger" joint2="right_finger" solref="0.008 1"/></equality>
  <actuator>{servos}
    <position joint="left_finger" kp="{GRIP_FORCE_N * GRIP_GAIN_PER_M}"
              forcerange="{-GRIP_FORCE_N} {GRIP_FORCE_N}"/>
  </actuator>
</mujoco>"""
