"""The learner that fits a demo's path to the scene. No code in it names a skill."""
