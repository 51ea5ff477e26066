"""The headline tail model, `desk`: the local scale, the members that it combines, and their calibration."""
