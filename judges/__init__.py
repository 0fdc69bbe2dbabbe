"""True plants, random cases and campaigns, by which tests and benchmarks judge the station.

The judges of gains share no arithmetic with the engine.
"""
