"""The engine, which runs a scenario's chunks on devices, with compiled programs and executors."""
