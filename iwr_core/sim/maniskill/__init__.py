"""The two suites that run in ManiSkill 3: SimplerEnv's WidowX tasks, and a Panda's."""
