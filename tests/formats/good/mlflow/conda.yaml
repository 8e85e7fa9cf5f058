channels:
- conda-forge
dependencies:
- python=3.11.2
- pip<=23.0.1
- pip:
  - mlflow==3.19.0
  - scikit-learn
name: mlflow-env
