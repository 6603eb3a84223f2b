"""Fits the articles' click curves: λ, each σᵢ and the other candidates.

spark-submit jobs/curves.py SITE [--date D] [--run ID]
"""

from mediasched.orchestration.job import main

if __name__ == "__main__":
    main("curves")
