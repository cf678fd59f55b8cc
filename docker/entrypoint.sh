#!/usr/bin/env bash
# Runs a command as the owner of the workspace, with ROS, the driver and IWR sourced.
# shellcheck disable=SC1090,SC1091
set -e

# Fast DDS's shared memory carries no data between root and the host's user, and root's files
# would be of no use to that user.
if [ "$(id -u)" = 0 ]; then
    read -r uid gid < <(stat -c '%u %g' "$IWR_WORKSPACE")
    if [ "$uid" != 0 ]; then
        devices=$(stat -L -c %g /dev/ttyDXL /dev/video* /dev/bus/usb/*/* /dev/dri/* 2>/dev/null || true)
        groups=$({ grep -vx 0 <<<"$devices" || true; echo "$gid"; } | grep . | sort -u | paste -sd,)
        # The image has no name for that user, and torch asks for one.
        USER=iwr exec setpriv --reuid "$uid" --regid "$gid" --groups "$groups" "$0" "$@"
    fi
    echo "Warning: root owns the workspace, so IWR runs as root and cannot hear your own nodes." \
        "On the host, run: sudo chown -R \$USER: \$IWR_WORKSPACE" >&2
fi

iwr="$(cd "$(dirname "$0")/.." && pwd)"
mkdir -p "$HOME"
source "/opt/ros/${ROS_DISTRO}/setup.bash"
driver="${HOST_INTERBOTIX_WS:-$INTERBOTIX_WS}/install/local_setup.bash"
if [ -f "$driver" ]; then
    source "$driver"
elif [ -n "$HOST_INTERBOTIX_WS" ]; then
    echo "There is no $driver. Set HOST_INTERBOTIX_WS to the driver's built workspace." >&2
    exit 1
fi
source "${iwr}/.venv/bin/activate"
source "${iwr}/ros2_ws/install/setup.bash"
exec "$@"
