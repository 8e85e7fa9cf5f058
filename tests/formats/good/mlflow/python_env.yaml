python: 3.11.2
build_dependencies:
- pip==23.0.1
- setuptools==84.2.1
- wheel
dependencies:
- -r requirements.txt
