extends: corn
step_limit: 3
