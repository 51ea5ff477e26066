"""Settings: what there is to set (`schema`), where values come from (`sources`), and what the core gets (`resolve`)."""
