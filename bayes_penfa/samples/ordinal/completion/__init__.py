"""Thresholds and correlations that are right when answers are missing at random.

Each missing answer enters the tables with its probabilities given the row's other answers, under
the unrestricted probit model that those same tables give (the expectation-solution algorithm of
Elashoff and Ryan, 2004). Nothing is drawn, and complete rows count as they always do.
"""
