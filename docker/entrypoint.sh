#!/usr/bin/env bash
# Runs a command with ROS, the driver and IWR sourced.
# shellcheck disable=SC1090,SC1091
set -e
iwr="$(cd "$(dirname "$0")/.." && pwd)"
mkdir -p "$HOME"
source "/opt/ros/${ROS_DISTRO}/setup.bash"
if [ -f "${INTERBOTIX_WS}/install/setup.bash" ]; then
    source "${INTERBOTIX_WS}/install/setup.bash"
fi
source "${iwr}/.venv/bin/activate"
source "${iwr}/ros2_ws/install/setup.bash"
exec "$@"
