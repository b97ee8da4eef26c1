"""Where can the cable rest on a circular orbit, and does it stay there?"""
