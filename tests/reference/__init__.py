"""What each kernel computes, in plain NumPy and float64, with no thought for speed."""
