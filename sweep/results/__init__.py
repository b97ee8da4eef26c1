"""Working with the results of a sweep: selecting, summarising and exporting them."""
