"""The methods other than HAMSI that move factors, each where it was measured to win."""
