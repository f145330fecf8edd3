"""The page's prediction profiler: Python condenses a calibration, and the scripts here predict from that."""
