"""The families of surfaces, a file each."""
