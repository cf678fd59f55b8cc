# docs/development.md says how to use these. Set IWR_WORKSPACE to the folder for your data.
x-common: &common
  image: iwr
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      BASE: ${IWR_BASE:-ros:humble}
      INTERBOTIX_WS: ${INTERBOTIX_WS:-/opt/interbotix_ws}
  # DDS finds other nodes on loopback and talks through shared memory, and the console is on localhost.
  network_mode: host
  ipc: host
  init: true
  stdin_open: true
  tty: true
  stop_signal: SIGINT
  stop_grace_period: 30s
  environment:
    ROS_DOMAIN_ID: ${ROS_DOMAIN_ID:-0}
    # With no value, each is as the host's terminal has it.
    IWR_NETWORK:
    ROS_AUTOMATIC_DISCOVERY_RANGE:
    ROS_LOCALHOST_ONLY:
    HOST_INTERBOTIX_WS:

x-workspace: &workspace ${IWR_WORKSPACE:?Set IWR_WORKSPACE to the folder for your data}:/workspace

# At the same path as on the host, since a colcon build remembers where it was made.
x-driver: &driver ${HOST_INTERBOTIX_WS:-/dev/null}:${HOST_INTERBOTIX_WS:-/opt/unused}:ro

services:
  # No GPU and no devices: the simulator.
  sim:
    <<: *common
    command: [iwr, demo]
    volumes: [*workspace]

  # The vendor's driver, in a container of its own, so that it outlives every graph.
  driver:
    <<: *common
    command: [iwr, driver]
    volumes: [*workspace, *driver]
    devices: [/dev/ttyDXL]

  # Everything else, with the GPU, the cameras and the headset.
  lab:
    <<: *common
    # By mount and rule rather than by `devices`, so that they survive being plugged in again.
    volumes: [*workspace, *driver, /dev:/dev]
    device_cgroup_rules:
      - c 81:* rmw # video
      - c 189:* rmw # USB, for adb
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: all, capabilities: [gpu]}
