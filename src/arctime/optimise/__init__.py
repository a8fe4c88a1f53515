"""What all optimisers share. Each kind has a folder."""
