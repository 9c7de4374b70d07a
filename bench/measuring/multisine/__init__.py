"""Many frequencies in one acquisition, from the generator's arbitrary-waveform memory."""
