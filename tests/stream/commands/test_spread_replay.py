from scripts.validation.spread import NEW_YORK, replay, saving, squared_errors


def test_the_spread_models_earn_their_keep_on_ibm(market_data):
    models = replay(market_data, "us/IBM", 3, *NEW_YORK, "--spread-days", "3")
    desk, sharp, walk = (squared_errors(models[name]).mean() for name in ("desk", "sharp", "random_walk"))
    assert sharp < 0.85 * walk
    assert desk < 1.03 * sharp
    assert saving(models["sharp"]).mean > 0.1
