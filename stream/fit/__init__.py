"""`tailwatch fit`: one model on one table. Each family of models has a module; `run.run_fit` chooses among them."""
