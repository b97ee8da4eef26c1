"""When does the eccentricity alone excite a swing of two orbits' period?"""
