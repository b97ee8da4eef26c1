"""What does the motion from a given start do?"""
