"""What kernels need from the compiler."""
