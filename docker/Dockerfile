# Build from the top of the repository: docker compose -f docker/compose.yaml build
# BASE may be ros:humble, ros:jazzy, or an image of yours on one of those with the Interbotix driver.
ARG BASE=ros:humble
FROM ${BASE}

SHELL ["/bin/bash", "-c"]
# The second group is what the Interbotix driver and toolbox need in order to run.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        adb libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri make python3-venv \
        libyaml-cpp-dev ros-${ROS_DISTRO}-{dynamixel-sdk,nav2-msgs,robot-state-publisher} \
        ros-${ROS_DISTRO}-{tf-transformations,urdfdom-py,xacro} \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/iwr
COPY . .
RUN chmod -R a+rX . && source "/opt/ros/${ROS_DISTRO}/setup.bash" && PIP_NO_CACHE_DIR=1 make install

# Where the base image has the driver's colcon workspace, if it has one.
ARG INTERBOTIX_WS=/opt/interbotix_ws
ENV INTERBOTIX_WS=${INTERBOTIX_WS} IWR_WORKSPACE=/workspace HOME=/workspace/cache/home
WORKDIR /workspace
ENTRYPOINT ["/opt/iwr/docker/entrypoint.sh"]
CMD ["iwr", "doctor"]
