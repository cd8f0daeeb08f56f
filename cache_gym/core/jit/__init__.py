"""What kernels need from the compiler: decorators, the store on disk, and machine operations."""
