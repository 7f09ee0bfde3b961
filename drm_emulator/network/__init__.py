"""The radio model: positions, path loss, fading, and the CSI that each platform has."""
