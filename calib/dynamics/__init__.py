"""The integrator, the filter and compiling. Any number of states; knows no device."""
