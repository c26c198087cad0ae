"""Linear experts behind a kernel feature map."""
