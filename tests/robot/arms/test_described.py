"""Arms from a URDF: the shipped ones against their makers' files, and a user's own."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from iwr_core import IwrError, open_dataset
from iwr_core.common.config import SHIPPED
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.entrants import find_policy
from iwr_core.robot.arms import ARMS
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import load_rig
from iwr_core.robot.setup import RigDraft
from iwr_core.sim.sink.engine import mujoco
from robot.bench import Bench, state
from robot.hostile import Geometry, assault, check
from support import as_if_real, run_iwr, write_sim_rig

FILES = {"wx250s": "wx250s.urdf", "vx300s": "vx300s.urdf", "wxai": "wxai_base.urdf"}
CHAINS = {  # As in `Geometry`.
    "vx300s": [
        *[("z", [0, 0, 0.12705]), ("y", [0.05955, 0, 0.3]), ("y", [0.3, 0, 0])],
        *[("x", [0, 0, 0]), ("y", [0, 0, 0]), ("x", [0.176944, 0, 0])],
    ],
    "wxai": [
        *[("z", [0.02, 0, 0.1035]), ("y", [-0.264, 0, 0]), ("-y", [0.245, 0, 0.06])],
        *[("-y", [0.06775, 0, 0.0455]), ("-z", [0.02895, 0, -0.0455]), ("x", [0.156062, 0, 0])],
    ],
}
DESCRIBED = pytest.mark.parametrize("arm", CHAINS)


def rig_of(text):
    Path("rig.yaml").write_text(text)
    return load_rig("rig.yaml")


def own_rig(text, **changes):
    """A rig file that describes the WidowX AI itself."""
    Path("mine.urdf").write_text(text)
    described = yaml.safe_load((SHIPPED / "arms/wxai.yaml").read_text())["description"]
    described |= {"urdf": "mine.urdf"} | changes
    return rig_of(yaml.safe_dump({"arm": "mine", "description": described}))


def as_mujoco_reads(urdf):
    """MuJoCo's own reader of URDF, which IWR does not use. It would need the meshes."""
    bare = re.sub(r"<(visual|collision)\b.*?</\1>", "", urdf, flags=re.DOTALL)
    settings = '<mujoco><compiler fusestatic="false" balanceinertia="true"/></mujoco></robot>'
    model = mujoco.MjModel.from_xml_string(bare.replace("</robot>", settings))
    return model, mujoco.MjData(model)


def assert_agrees(ours, urdf):
    model, data = as_mujoco_reads(urdf)
    (link,) = (n for n in range(model.nbody) if model.body(n).name.endswith("ee_gripper_link"))
    limits = [model.joint(name).range for name in ours.joint_names]
    assert_allclose(np.column_stack([ours.lower_rad, ours.upper_rad]), limits, atol=2e-5)
    for joints in np.random.default_rng(0).uniform(ours.lower_rad, ours.upper_rad, (100, 6)):
        for name, angle in zip(ours.joint_names, joints, strict=True):
            data.joint(name).qpos = angle
        mujoco.mj_kinematics(model, data)
        assert_allclose(ours.forward(joints).position, data.xpos[link], atol=1e-9)
        assert_allclose(ours.forward(joints).rotation.ravel(), data.xmat[link], atol=1e-9)


@pytest.mark.parametrize("arm", FILES)
def test_forward_kinematics_are_those_of_the_makers_file(arm, samples):
    assert_agrees(ARMS[arm], (samples / "urdf" / FILES[arm]).read_text())


def test_a_users_own_urdf_is_read_with_its_turned_frames(samples):
    urdf = (samples / "urdf/wxai_base.urdf").read_text()
    urdf = re.sub(
        r'(<joint name="joint_[35]".*?rpy=)"0 0 0"', r'\1"0.02 -0.03 0.1"', urdf, flags=re.S
    )
    assert "0.02 -0.03 0.1" in urdf
    assert_agrees((rig := own_rig(urdf)).model, urdf)
    assert (rig.joint_topic, rig.limits.effort_nm[0]) == ("/joint_states", 18.9)


def test_an_end_effector_may_point_along_z():
    urdf = (SHIPPED / "arms/wxai.urdf").read_text()
    turned = urdf.replace('xyz="0.156062 0 0"', f'xyz="0.156062 0 0" rpy="0 {np.pi / 2} 0"')
    poses = [m.forward(m.home_rad) for m in (own_rig(turned, approach="z").model, ARMS["wxai"])]
    assert_allclose(poses[0].state, poses[1].state, atol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "changes", "message"),
    [
        ('"joint_4" type="revolute"', '"joint_4" type="fixed"', {}, "5 joints lead to the end"),
        ('type="prismatic"', 'type="fixed"', {}, "it has no gripper"),
        ("left_carriage_joint", "jaw", {}, "Unknown gripper.joint 'left_carriage_joint'"),
        ('"joint_0" type="revolute"', '"joint_0" type="prismatic"', {}, "joint_0 does not turn"),
        ('effort="27"', "", {}, "the effort of joint_0, joint_1, joint_2 is 0 or missing"),
        ("0 0 0.05725", "0 0 ${height}", {}, "mine.urdf cannot be used"),
        ("</robot>", "", {}, "mine.urdf cannot be used"),
        ("", "", {"end_effector": "ee_link"}, "Unknown end_effector 'ee_link'"),
        ("", "", {"sleep_rad": [0, -1, 0, 0, 0, 0]}, "sleep_rad puts joint_1 at -1"),
        ("", "", {"urdf": "absent.urdf"}, "There is no URDF absent.urdf"),
    ],
)
def test_a_wrong_description_is_refused(old, new, changes, message):
    with pytest.raises(IwrError, match=re.escape(message)):
        own_rig((SHIPPED / "arms/wxai.urdf").read_text().replace(old, new), **changes)


@pytest.mark.parametrize("arm", FILES)
def test_inverse_kinematics_keep_to_one_branch_along_real_paths(arm, palo):
    model = ARMS[arm]
    for demo in open_dataset(palo):
        path = [model.solve(Pose.from_state(demo.states[0]))]
        for pose in map(Pose.from_state, demo.states):
            path.append(joints := model.inverse(pose, path[-1]))
            assert model.forward(joints).distance_m(pose) < 1e-9
            assert_allclose(model.inverse(pose, model.home_rad), joints, atol=1e-6)
        assert np.abs(np.diff(path, axis=0)).max() < 0.4


@DESCRIBED
def test_no_command_breaks_a_limit(arm):
    rig, rng, positions = rig_of(f"arm: {arm}"), np.random.default_rng(0), []
    model = rig.model
    sizes = model.gripper.tip_m, model.gripper.half_width_m
    geometry = Geometry(CHAINS[arm], model.lower_rad, model.upper_rad, (1, 2), *sizes)
    for _ in range(30):
        bench = Bench(rig)
        gaps_s = [0.02, *assault(rng, bench, 150)]
        positions += list(check(bench.commands, gaps_s, rig.limits, geometry)[0])
    assert_allclose(np.max(positions, axis=0), rig.limits.box_high_m, atol=1e-4)
    assert np.min(positions, axis=0)[2] < 0.03


@DESCRIBED
def test_it_wakes_and_parks(arm):
    bench = Bench(rig_of(f"arm: {arm}"), ARMS[arm].sleep_rad)
    for to_sleep, pose in ((False, bench.rig.start_state), (True, bench.arm.measured.state)):
        bench.arm.home(bench.now_s, to_sleep)
        bench.run(10)
        assert (bench.arm.mode, bench.arm.reason) == ("holding", None)
        assert_allclose(bench.arm.measured.state, pose, atol=1e-6)


def test_set_up_keeps_the_description_as_it_was_typed():
    draft = RigDraft(rig := own_rig((SHIPPED / "arms/wxai.urdf").read_text()))
    places = state(z=0.02), state(x=0.2, y=-0.1), state(x=0.4, y=0.1, z=0.2), state()
    for step, place in zip(("floor", "near_right", "far_left", "start"), places, strict=True):
        draft.mark(step, *[Pose.from_state(place)] * 2)
    draft.mark("empty", *[Pose.from_state(state(opening=0))] * 2)
    draft.save(Path("rig.yaml"))
    assert "joint_3" not in Path("rig.yaml").read_text()
    assert load_rig("rig.yaml").description == rig.description


@DESCRIBED
def test_it_works_in_the_simulator_and_takes_another_arms_policy_only_if_told(arm, trained):
    Path("rigs").mkdir()
    Path("rigs/sim.yaml").write_text(f"extends: sim\narm: {arm}\n")
    assert "2 episodes" in run_iwr("sim-prior", "--episodes=2").out
    assert {episode.rig for episode in open_dataset("priors/sim")} == {f"sim (arm {arm})"}
    Path("short.yaml").write_text("extends: corn\nstep_limit: 2")
    words = "eval", "--policy", trained, "--task=short.yaml", "--trials=1", "--log-only"
    assert "policies_from: [wx250s]" in run_iwr(*words, fails=True).err
    Path("rigs/sim.yaml").write_text(f"extends: sim\narm: {arm}\npolicies_from: [wx250s]\n")
    run_iwr(*words)


def test_a_trial_log_opens_without_its_urdf_and_a_real_arm_knows_a_simulated_policy(trained):
    own_rig((SHIPPED / "arms/wxai.urdf").read_text())
    Path("rigs").mkdir()
    shutil.move("mine.urdf", "rigs")
    Path("rigs/sim.yaml").write_text("extends: sim\n" + Path("rig.yaml").read_text())
    Path("short.yaml").write_text("extends: corn\nstep_limit: 2")
    run = as_if_real(trained, rig="sim (arm mine)")
    run_iwr("eval", "--policy", run, "--task=short.yaml", "--trials=1", "--name=e", "--log-only")
    shutil.rmtree("rigs")
    assert "0/1" in run_iwr("results", "e").out
    with pytest.raises(IwrError, match="must not drive the real arm"):
        find_policy(str(run), "corn", Workspace.at().for_arm(False))


def test_a_simulated_prior_is_not_reused_once_the_arms_description_has_changed():
    for length_m, fails in (("0.264", False), ("0.264", False), ("0.27", True)):
        own_rig((SHIPPED / "arms/wxai.urdf").read_text().replace("0.264", length_m))
        urdf = str(Path("mine.urdf").resolve())
        write_sim_rig("extends: sim\n" + Path("rig.yaml").read_text().replace("mine.urdf", urdf))
        Path("rig.yaml").unlink()
        said = run_iwr("sim-prior", "--episodes=2", fails=fails).err
        assert ("already holds another store" in said) == fails
