# Builds and tests the package on each supported distribution. This workflow has not been run yet.
name: ros
on: [push, pull_request]

jobs:
  colcon:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, kilted]
    container:
      image: ros:${{ matrix.distribution }}-ros-base
      options: --shm-size=1g
    env:
      PIP_BREAK_SYSTEM_PACKAGES: "1"
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/extrinsic_calib
      - name: Install dependencies
        run: |
          apt-get update
          apt-get install -y python3-pip
          rosdep update
          rosdep install --from-paths src --ignore-src -y
          pip install pypcd4
      - name: Build and test
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          colcon build
          source install/setup.bash
          for name in calibrate replay publish; do ros2 launch extrinsic_calib $name.launch.py --show-args; done
          colcon test --event-handlers console_direct+
          colcon test-result --verbose
