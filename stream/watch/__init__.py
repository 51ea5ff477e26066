"""The subscriber behind `tailwatch watch`. It loads none of the models, so it starts at once."""
