"""Running a scenario: chunks, devices, compiled programs and executors."""
