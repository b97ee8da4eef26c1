"""What does an experimenter see who sweeps the frequency up and then down?"""
