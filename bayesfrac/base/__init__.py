"""What every room uses: argument checks, limits, names and safe files."""
