"""What describes a closed bar to the models. A new predictor or covariate goes here."""
