"""The risk of many holdings together: filtered historical simulation, and the dependence between members."""
