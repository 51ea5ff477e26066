"""The generalised Pareto distribution, and the models that apply it to the losses beyond a threshold."""
