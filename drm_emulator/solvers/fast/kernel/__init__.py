"""The fast solver's round in C++. It is optional: numpy does the same, several times more slowly."""
