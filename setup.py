"""The ament_python package, which is also an ordinary Python one."""

from glob import glob

from setuptools import find_packages, setup

NAME = "pomdp_planners"
NODES = ("solver_server", "belief_tracker", "executor", "sim_base", "bag_player")
# Few other systems have a wheel with TRRT, and all but driving works without one.
HAS_OMPL = 'python_version < "3.13" and sys_platform == "linux"'

setup(
    name=NAME,
    version="0.1.0",
    description="Planning under uncertainty, with and without ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "__init__.pyi"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
        (f"share/{NAME}/maps", glob("maps/*.yaml") + glob("maps/*.png")),
    ],
    # The lower bounds are tested: Ubuntu 24.04's versions, where it has the package.
    install_requires=[
        "numpy>=1.26",
        "scipy>=1.11",
        "numba>=0.59",
        "pyyaml>=6.0.1",
        "pillow>=10.2",
        "scikit-image>=0.22",
        "matplotlib>=3.6.3",
        "psutil>=5.9.8",
        "rich>=13.7",
        "rosbags>=0.11.7",
        "transforms3d>=0.4.1",
        f"ompl==1.7.0; {HAS_OMPL}",
    ],
    extras_require={"dask": ["dask[distributed]"], "physics": ["mujoco>=3.3"]},
    entry_points={
        "console_scripts": [
            f"pomdp-planners = {NAME}.__main__:run",
            *(f"{node} = {NAME}.ros.__main__:run" for node in NODES),
        ]
    },
)
