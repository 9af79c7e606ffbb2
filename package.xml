<?xml version="1.0"?>
<package format="3">
  <name>extrinsic_calib</name>
  <version>0.1.0</version>
  <description>Finds where a robot's cameras and LiDARs sit relative to one another.</description>
  <maintainer email="maintainers@extrinsic-calib.example">extrinsic_calib maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
