from stream.kafka.cursor import Source
from tests.stream.inputs.samples import records
from tests.stream.live import simulation as sim


def test_the_symbol_that_a_feed_gave_to_an_id_outlives_a_restart():
    def names(run, message):
        intake = run.services.intake
        ticks = intake.decode(Source("trades", 0), records(message), 1, sim.at(0)).batch.ticks
        return [intake.symbols.names[code] for code in ticks["symbol"]]

    head = {"instrument_id": 77, "ts_event": sim.at(0)}
    trade = {"hd": head | {"rtype": 0}, "action": "T", "price": "10.25", "size": 3}
    run = sim.Simulation(sim.plan(input={"format": "databento"}), [])
    assert names(run, {"hd": head | {"rtype": 22}, "stype_out_symbol": "XYZ"}) == []
    run.start(run.checkpoint())
    assert names(run, trade) == ["XYZ"]
    run.start(new_logs=True)
    assert names(run, trade) == ["77"]
