"""A calibrated model as another program's code, which runs without calib."""
