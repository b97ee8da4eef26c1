"""Is the periodic motion stable?"""
