from glob import glob
from pathlib import Path
from runpy import run_path

from setuptools import find_packages, setup

PACKAGE = 'bearing_eqf'

setup(
    name=PACKAGE,
    version=run_path(str(Path(__file__).parent / PACKAGE / 'version.py'))['VERSION'],
    description='Filtered bearings for visual servoing, from a gyro, optical flow and a detector',
    license='Apache-2.0',
    python_requires='>=3.10',
    packages=find_packages(include=[PACKAGE, f'{PACKAGE}.*']),
    package_data={PACKAGE: ['py.typed', 'live/page.*']},
    data_files=[
        ('share/ament_index/resource_index/packages', [f'resource/{PACKAGE}']),
        (f'share/{PACKAGE}', ['package.xml']),
        (f'share/{PACKAGE}/launch', glob('launch/*.launch.py')),
        (f'share/{PACKAGE}/config', glob('config/*')),
    ],
    install_requires=['numpy>=1.21', 'PyYAML', 'opencv-python-headless', 'rosbags>=0.11.9', 'tqdm'],
    extras_require={
        'test': ['pytest'],
        'plot': ['matplotlib'],
        'mavlink': ['pymavlink', 'pyserial'],
    },
    entry_points={
        'console_scripts': [
            'bearing-eqf = bearing_eqf.cli:main',
            *(
                f'{name}_node = bearing_eqf.cli:node'
                for name in ('feature', 'flow', 'observer', 'ibvs', 'mavlink')
            ),
        ]
    },
)
