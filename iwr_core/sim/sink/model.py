"""The MuJoCo model, built from primitives: a wx250s, a toy sink, and a scene's props."""

import math
from collections.abc import Iterable

from iwr_core.robot import kinematics as k
from iwr_core.robot.pose import FINGER_SQUEEZE_M
from iwr_core.robot.rotations import from_euler
from iwr_core.sim.props import COUNTER_M, ITEMS, PLACES, SINK, Prop, Scene

TIMESTEP_S = 0.004

# Fitted to recordings of a real WidowX (docs/simulator.md). The servos have no integral term,
# so gravity holds the arm below its target; their motion profile acts as a first-order lag.
SERVO_STIFFNESS = (34.0, 60.0, 50.0, 10.0, 10.0, 7.0)  # N m / rad
SERVO_DAMPING_S = 0.08  # damping over stiffness
SERVO_LAG_S = 0.18
# Bridge's gripper loop: full force beyond 1/300 m of error, and a full close in about 0.6 s.
GRIP_FORCE_N = 8.0
GRIP_GAIN_PER_M = 300.0
GRIP_SPEED_M_S = 0.045

# SimplerEnv's fit of Bridge's fixed camera.
CAMERA_POSITION_M = (0.0, -0.16, 0.336)
CAMERA_YAW_RAD, CAMERA_PITCH_RAD = math.radians(27), math.radians(42)
CAMERA_FOVY_DEG = math.degrees(2 * math.atan(240 / 623.588))


def _text(values: Iterable[float]) -> str:
    return " ".join(f"{value:.8g}" for value in values)


def _box(low: tuple[float, ...], high: tuple[float, ...], attributes: str) -> str:
    centre = _text((a + b) / 2 for a, b in zip(low, high, strict=True))
    size = _text(abs(b - a) / 2 for a, b in zip(low, high, strict=True))
    return f'<geom type="box" pos="{centre}" size="{size}" {attributes}/>'


def _joint(index: int, axis: str) -> str:
    span = _text([k.LOWER_RAD[index], k.UPPER_RAD[index]])
    return f'<joint name="{k.JOINT_NAMES[index]}" axis="{axis}" range="{span}" armature="0.01"/>'


def _finger(name: str, side: int) -> str:
    """Its pad is at y = 0 when the joint is at Bridge's 'closed'."""
    inner, outer = -side * FINGER_SQUEEZE_M, side * (0.008 - FINGER_SQUEEZE_M)
    tip = k.WRIST_TO_TOOL_M + k.TOOL_TO_FINGERTIP_M
    return f"""<body name="{name}">
      <joint name="{name}" type="slide" axis="0 {side} 0" range="0.0115 0.037" armature="0.2"
             damping="{GRIP_FORCE_N / GRIP_SPEED_M_S / 2}"/>
      {_box((0.115, inner, -0.009), (tip, outer, 0.009), f'name="{name}" class="pad" mass="0.015"')}
    </body>"""


def _arm() -> str:
    forward, up = k.UPPER_ARM_FORWARD_M, k.UPPER_ARM_UP_M
    link, motor = 'class="link" mass=', 'class="link" rgba="0.08 0.08 0.09 1" mass='
    return f"""
    <geom class="link" type="cylinder" pos="0 0 0.035" size="0.065 0.035"/>
    <body pos="0 0 {k.SHOULDER_HEIGHT_M}">{_joint(0, "0 0 1")}
      {_box((-0.025, -0.045, -0.04), (0.025, 0.045, 0.015), motor + '"0.48"')}
      <body>{_joint(1, "0 1 0")}
        {_box((-0.011, -0.011, 0), (0.011, 0.011, up), link + '"0.2"')}
        {_box((-0.011, -0.04, up - 0.015), (forward + 0.012, 0.04, up + 0.015), motor + '"0.23"')}
        <body pos="{forward} 0 {up}">{_joint(2, "0 1 0")}
          {_box((0, -0.011, -0.011), (0.175, 0.011, 0.011), link + '"0.23"')}
          <body pos="{k.FOREARM_M} 0 0">{_joint(3, "1 0 0")}
            {_box((-0.075, -0.02, -0.016), (0.012, 0.02, 0.016), motor + '"0.22"')}
            <body>{_joint(4, "0 1 0")}
              {_box((0, -0.016, -0.016), (0.065, 0.016, 0.03), motor + '"0.085"')}
              <body>{_joint(5, "1 0 0")}
                {_box((0.065, -0.015, -0.02), (0.103, 0.015, 0.02), motor + '"0.11"')}
                {_box((0.103, -0.05, -0.014), (0.115, 0.05, 0.014), 'class="pad" mass="0.04"')}
                <camera name="wrist" pos="0.07 0 0.06" xyaxes="0 -1 0 0.5 0 0.866" fovy="70"/>
                <site name="tool" pos="{k.WRIST_TO_TOOL_M} 0 0" rgba="0 0 0 0"/>
                {_finger("left_finger", 1)}
                {_finger("right_finger", -1)}
    </body></body></body></body></body></body>"""


def _toy_sink() -> str:
    white, sink = 'rgba="0.90 0.89 0.84 1"', PLACES[SINK.kind]
    near, far = SINK.x_m - 0.09, SINK.x_m + 0.09
    right, left = SINK.y_m - sink.radius_m, SINK.y_m + sink.radius_m
    steel = 'class="link" rgba="0.7 0.72 0.75 1" type="capsule" size="0.008"'
    tap = f"{far + 0.04} {SINK.y_m}"
    return f"""
    <geom type="plane" size="1.5 1.5 1.5" rgba="0.50 0.38 0.27 1"/>
    {_box((0.17, -0.19, -0.05), (0.48, right, COUNTER_M), white)}
    {_box((0.17, left, -0.05), (0.48, left + 0.025, COUNTER_M), white)}
    {_box((0.17, right, -0.05), (near, left, COUNTER_M), white)}
    {_box((far, right, -0.05), (0.48, left, COUNTER_M), white)}
    {_box((near, right, -0.05), (far, left, sink.floor_m), f'rgba="{_text(sink.colour)} 1"')}
    {_box((0.48, -0.19, 0), (0.495, left + 0.025, 0.11), 'class="link" rgba="0.45 0.70 0.68 1"')}
    <geom {steel} fromto="{tap} {COUNTER_M} {tap} 0.12"/>
    <geom {steel} fromto="{tap} 0.12 {far} {SINK.y_m} 0.115"/>"""


def _dish(prop: Prop, loose: bool) -> str:
    """A disc with a rim of twelve boxes. A loose one has a rim thick enough to grip."""
    place, sides = PLACES[prop.kind], 12
    rgba = f'rgba="{_text(place.colour)} 1"'
    half_side, half_height = (
        place.radius_m * math.tan(math.pi / sides),
        (place.rim_m - COUNTER_M) / 2,
    )
    wall, lift = (0.004, 0.001) if loose else (0.002, 0)  # Only its bottom touches the counter.
    solid = 'class="dish"' if loose else ""
    rim = "".join(
        f'<geom type="box" size="{wall} {half_side} {half_height}" euler="0 0 {angle}" {rgba} '
        f'pos="{place.radius_m * math.cos(angle)} {place.radius_m * math.sin(angle)} '
        f'{half_height + lift}" {solid}/>'
        for angle in (2 * math.pi * side / sides for side in range(sides))
    )
    depth = place.floor_m - COUNTER_M
    bottom = f'<geom type="cylinder" size="{place.radius_m} {depth}" {rgba}/>'
    if loose:  # A cylinder meets a box in one point, and would rock on it.
        half = place.radius_m * 0.72
        bottom = "<freejoint/>" + bottom.replace("<geom", '<geom class="link" mass="0"')
        for angle in (0, math.pi / 4):
            bottom += _box(
                (-half, -half, 0), (half, half, depth), f'euler="0 0 {angle}" {solid} {rgba}'
            )
    return f"""<body name="{prop.kind}" pos="{prop.x_m} {prop.y_m} {COUNTER_M}">{rim}{bottom}
    </body>"""


def _rack(prop: Prop) -> str:
    """A square tray with slats and a low wall."""
    place = PLACES[prop.kind]
    r, floor, rim = place.radius_m, place.floor_m - COUNTER_M, place.rim_m - COUNTER_M
    rgba, slat = f'rgba="{_text(place.colour)} 1"', 'class="link" rgba="0.2 0.42 0.26 1"'
    parts = [_box((-r, -r, -0.01), (r, r, floor), rgba)]
    for edge in (-r, r):
        parts.append(_box((edge - 0.002, -r, 0), (edge + 0.002, r, rim), rgba))
        parts.append(_box((-r, edge - 0.002, 0), (r, edge + 0.002, rim), rgba))
    for x in (r * step / 4 for step in range(-3, 4)):
        parts.append(_box((x - 0.002, -r, 0), (x + 0.002, r, floor + 0.0005), slat))
    return f"""<body name="{prop.kind}" pos="{prop.x_m} {prop.y_m} {COUNTER_M}">{"".join(parts)}
    </body>"""


def _prop(prop: Prop, scene: Scene) -> str:
    if prop.kind in ITEMS:
        return _item(prop)
    loose = scene.then_to is not None and prop.kind == scene.place
    return _rack(prop) if prop.kind == "rack" else _dish(prop, loose)


def _item(prop: Prop) -> str:
    item = ITEMS[prop.kind]
    half, radius = item.length_m / 2, item.width_m / 2
    size = f'size="{half} {radius} {radius}"'
    if item.shape == "capsule":
        size = f'size="{radius}" fromto="{radius - half} 0 0 {half - radius} 0 0"'
    return f"""<body name="{prop.kind}" pos="{prop.x_m} {prop.y_m} {COUNTER_M + radius}"
                     euler="0 0 {prop.yaw_rad}"><freejoint/>
      <geom name="{prop.kind}" class="item" type="{item.shape}" {size}
            rgba="{_text(item.colour)} 1"/>
    </body>"""


def scene_xml(scene: Scene, width_px: int, height_px: int) -> str:
    _, left, up = from_euler(0, CAMERA_PITCH_RAD, CAMERA_YAW_RAD).T
    servos = "".join(
        f'<position joint="{name}" kp="{kp}" kv="{kp * SERVO_DAMPING_S}" '
        f'timeconst="{SERVO_LAG_S}"/>'
        for name, kp in zip(k.JOINT_NAMES, SERVO_STIFFNESS, strict=True)
    )
    props = "".join(_prop(prop, scene) for prop in scene.props)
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
    <light directional="true" dir="0.2 0.3 -1" diffuse="0.45 0.45 0.45" specular="0 0 0"
           castshadow="false"/>
    <camera name="main" pos="{_text(CAMERA_POSITION_M)}" xyaxes="{_text([*-left, *up])}"
            fovy="{CAMERA_FOVY_DEG}"/>
    {_arm()}{_toy_sink()}{props}
  </worldbody>
  <equality><joint joint1="left_finger" joint2="right_finger" solref="0.008 1"/></equality>
  <actuator>{servos}
    <position joint="left_finger" kp="{GRIP_FORCE_N * GRIP_GAIN_PER_M}"
              forcerange="{-GRIP_FORCE_N} {GRIP_FORCE_N}"/>
  </actuator>
</mujoco>"""
