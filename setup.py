"""Serves both colcon (ament_python) and pip."""

from glob import glob

from setuptools import find_packages, setup

NAME = "extrinsic_calib"

setup(
    name=NAME,
    version="0.1.0",
    description="Finds where a robot's cameras and LiDARs sit relative to one another",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", glob("config/*.yaml")),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "opencv-python-headless>=4.5.4",
        "pydantic>=1.8",
        "pypcd4>=1.1",
        "PyYAML>=5.4",
        "rosbags>=0.11,<0.12",
        "tqdm>=4.57",
    ],
    extras_require={
        "test": ["pytest"],
        "dev": ["pytest", "ruff", "mypy", "types-PyYAML", "types-tqdm"],
    },
    entry_points={"console_scripts": ["extrinsic-calib = extrinsic_calib.cli.main:main"]},
)
